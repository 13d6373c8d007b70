"""Small FlowJo workspaces for tests, and a simulated plate of CD4 and CD8 cells."""

from xml.sax.saxutils import quoteattr

import numpy as np

from tests.helpers import memoryless_events, write_fcs

NAMESPACES = " ".join(
    f'xmlns:{prefix}="http://www.isac-net.org/std/Gating-ML/v2.0/{name}"'
    for prefix, name in (("gating", "gating"), ("transforms", "transformations"), ("data-type", "datatypes"))
)
BIEX = 'biex transforms:length="256" transforms:maxRange="262144" transforms:neg="0" transforms:width="-10" transforms:pos="4.42"'  # noqa: E501


def dimension(name, lower=None, upper=None, more=""):
    limits = "".join(f' gating:{end}="{at}"' for end, at in (("min", lower), ("max", upper)) if at is not None)
    return f'<gating:dimension{limits} {more}><data-type:fcs-dimension data-type:name="{name}"/></gating:dimension>'


def vertices(points):
    coordinates = ("".join(f'<gating:coordinate data-type:value="{v}"/>' for v in point) for point in points)
    return "".join(f"<gating:vertex>{own}</gating:vertex>" for own in coordinates)


def rectangle(*dimensions, inside=1):
    body = "".join(dimension(*own) for own in dimensions)
    return f'<gating:RectangleGate eventsInside="{inside}">{body}</gating:RectangleGate>'


def polygon(x, y, points):
    return f"<gating:PolygonGate>{dimension(x)}{dimension(y)}{vertices(points)}</gating:PolygonGate>"


def ellipse(x, y, foci, edge):
    points = f"<gating:foci>{vertices(foci)}</gating:foci><gating:edge>{vertices(edge)}</gating:edge>"
    return f"<gating:EllipsoidGate>{dimension(x)}{dimension(y)}{points}</gating:EllipsoidGate>"


def population(name, gate, *children, count=-1):
    below = f"<Subpopulations>{''.join(children)}</Subpopulations>"
    return f'<Population name={quoteattr(name)} count="{count}"><Gate>{gate}</Gate>{below}</Population>'


def boolean(kind, name, operands, *children):
    listed = "".join(f"<Dependent name={quoteattr(path)}/>" for path in operands)
    below = f"<Subpopulations>{''.join(children)}</Subpopulations>"
    return f"<{kind}Node name={quoteattr(name)}>{below}<Dependents>{listed}</Dependents></{kind}Node>"


def sample(path, *populations, transforms=None, spillover=None):
    """`spillover` maps each dye's channel to its coefficients by channel."""
    scales = "".join(
        f'<transforms:{kind}><data-type:parameter data-type:name="{name}"/></transforms:{kind.split()[0]}>'
        for name, kind in (transforms or {}).items()
    )
    rows = "".join(
        f'<transforms:spillover data-type:parameter="{dye}">'
        + "".join(
            f'<transforms:coefficient data-type:parameter="{to}" transforms:value="{v}"/>' for to, v in row.items()
        )
        + "</transforms:spillover>"
        for dye, row in (spillover or {}).items()
    )
    matrix = f'<transforms:spilloverMatrix prefix="Comp-" suffix="">{rows}</transforms:spilloverMatrix>' * bool(rows)
    return (
        f'<Sample><DataSet uri="file:/Z:/their%20computer/{path.replace(" ", "%20")}"/>{matrix}'
        f'<Transformations>{scales}</Transformations><SampleNode name="{path.rpartition("/")[2]}">'
        f"<Subpopulations>{''.join(populations)}</Subpopulations></SampleNode></Sample>"
    )


def write_workspace(path, *samples):
    body = f"<SampleList>{''.join(samples)}</SampleList>"
    path.write_text(f'<?xml version="1.0"?>\n<Workspace flowJoVersion="10.8.1" {NAMESPACES}>{body}</Workspace>')
    return path


def subset_well(hours, rates, random, events=3000, brightness=1.0):
    """CD4 cells, CD8 cells that stain twice as brightly, and debris. A fifth of the dye spills into CD4's channel."""
    labels = brightness * np.array([5000, 10_000])
    dye = [memoryless_events(hours, events, random, rate, label=label) for rate, label in zip(rates, labels)]
    dye = np.concatenate([*dye, random.lognormal(3, 1, events)])
    kind = np.repeat([0, 1, 2], events)

    def marker(positive):
        return np.where(positive, random.lognormal(8.5, 0.3, len(kind)), random.normal(0, 60, len(kind)))

    columns = {
        "FSC-A": np.where(kind < 2, 90_000, 15_000) * random.lognormal(0, 0.12, len(kind)),
        "SSC-A": 30_000 * random.lognormal(0, 0.25, len(kind)),
        "FITC-A": dye,
        "PE-A": marker(kind == 0) + 0.2 * dye,
        "APC-A": marker(kind == 1),
    }
    order = random.permutation(len(kind))
    return {name: values[order] for name, values in columns.items()}


def write_subset_plate(folder, wells, seed=0):
    """`wells` maps each file's name to its hours and its two rates."""
    random, samples = np.random.default_rng(seed), []
    cells = polygon("FSC-A", "SSC-A", [(40_000, 0), (200_000, 0), (200_000, 120_000), (50_000, 120_000)])
    cd4 = population("CD4", rectangle(("Comp-PE-A", 800), ("Comp-APC-A", None, 800)))
    cd8 = population("CD8", polygon("Comp-PE-A", "Comp-APC-A", [(-900, 800), (700, 800), (900, 9e4), (-900, 9e4)]))
    for name, (hours, rates) in wells.items():
        columns = subset_well(hours, rates, random, brightness=random.lognormal(0, 0.04))
        write_fcs(folder / name, columns, keywords={"$P3S": "CFSE", "$P4S": "CD4", "$P5S": "CD8"})
        samples.append(
            sample(
                name,
                population("Cells", cells, cd4, cd8),
                transforms={"Comp-PE-A": BIEX, "Comp-APC-A": BIEX},
                spillover={"FITC-A": {"FITC-A": 1, "PE-A": 0.2}, "PE-A": {"PE-A": 1}, "APC-A": {"APC-A": 1}},
            )
        )
    return write_workspace(folder / "gates.wsp", *samples)

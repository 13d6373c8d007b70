"""The built-in population models. Every file here is a model of that name, and defines its `Options`."""

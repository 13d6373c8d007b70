"""The first step of every analysis: what each well holds, from its peaks alone and with no kinetics."""

"""Two crossings of one-way streets in SUMO, with their usual demand."""

NODES = {"W": (-300, 0), "C": (0, 0), "E": (300, 0), "F": (600, 0), "S": (0, -300), "N": (0, 300)}
NODES |= {"s": (300, -200), "n": (300, 200)}
EDGES = ("WC", "CE", "EF", "SC", "CN", "sE", "En")
CARS = """<flow id="east" from="WC" to="EF" begin="{0}" end="{1}" number="24"/>
<flow id="north" from="SC" to="CN" begin="{0}" end="{1}" number="12"/>
<flow id="far" from="sE" to="En" begin="{0}" end="{1}" number="6"/>"""
USUAL = CARS.format(0, 300)


def program(signal, steps, name="own", **attributes):
    """Each step is a state, a duration, and perhaps its `next`."""
    phases = "".join(
        '<phase state="{}" duration="{}" {}/>'.format(
            *own[:2], "".join(f'next="{n}"' for n in own[2:])
        )
        for own in (step.split(":") for step in steps.split())
    )
    more = " ".join(f'{key}="{value}"' for key, value in ({"type": "static"} | attributes).items())
    return f'<tlLogic id="{signal}" programID="{name}" {more}>{phases}</tlLogic>'

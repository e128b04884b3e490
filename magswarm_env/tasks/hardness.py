"""What each ladder asks, and why each rung is hard. The site shows these words, and docs/frontier.md has the same."""

QUESTIONS = {
    "Array": "How large an antenna can bodies hold, each knowing only its neighbours?",
    "Assemble": "How many bodies can go from a random cloud to their places on a grid, without touching?",
    "Thrift": "How little energy does a reconfiguration need?",
    "Bare": "How little hardware does six-axis control need?",
    "Faults": "What can break under load?",
}
_BY_NAME = {
    "Array16": "Sixteen bodies turn through each other's shadows, so their drag changes four times an orbit. "
    "Each must push back before the error shows, and unload its wheels, on a sixth of a watt.",
    "Array36": "The bodies in front must now be held up through chains of five edges. "
    "In a storm that takes more than an equal share of a coil for each edge can give.",
    "Array100": "The longest mode gets a sixth of the gain that it gets with sixteen bodies. "
    "With a carrier for each edge, the coils and the batteries are at their limit in the densest air.",
    "Array256": "The edges in the middle carry the most load, and their torques fill the wheels. "
    "Momentum along the Earth's field cannot be shed, and a body with full wheels nutates within a hold.",
    "Array1024": "The sheet is over nine metres wide, and every one of 1,984 edges must stay within tolerance. "
    "It is not known whether the coils, the wheels and the batteries are enough.",
    "Assemble3": "Three bodies start anywhere in a ball, so no plan can be stored. "
    "Straight paths often cross a keep-out sphere, and one collision in any episode loses the rung.",
    "Assemble4": "Four bodies must often pass round each other. "
    "Their forces cannot move their centre of mass, so each detour displaces the rest.",
    "Assemble6": "Five edges share three carriers, so a push on one pair also moves others. "
    "Bodies that start far apart are weak, since the force falls with the fourth power of the distance.",
    "Assemble9": "One body must end enclosed by the other eight, so the order of arrival matters. "
    "A plan has 36 pairs to keep apart.",
    "Assemble12": "A plan has 66 pairs to keep apart, and must still fit in each hold of a second. "
    "The cloud is 0.64 m wide, and its farthest bodies barely feel each other.",
    "Assemble36": "One filter and one plan for all bodies cost the cube of their number, and barely fit in a hold. "
    "The outer bodies must travel half a metre, by pushing on those inside.",
    "Assemble100": "One filter and one plan for all bodies no longer fit in a hold, so the work must be shared out. "
    "The corners' bodies must travel about a metre, and 4,950 pairs must keep apart.",
    "Thrift16": "This is LeanFormation with just over a quarter of its energy. "
    "A controller that hurries runs flat, so it must spread the move over the time that it has.",
    "Thrift10": "A slow and steady approach now takes about all that there is. "
    "Answering the sensors' noise at the target costs energy too.",
    "Thrift7": "Power grows with the force and not with its square, so it pays to push hard, coast and brake. "
    "That takes a plan for the whole move.",
    "Thrift5": "Power also grows with the fourth power of the distance. "
    "So the path matters, and the pushing must be done where the bodies are close.",
    "Thrift4": "Almost nothing is left for corrections. "
    "The hidden masses and gains must be learned from the first push, so that the coast ends on the target.",
    "Thrift3": "This is about the least that any path takes, if it ends at rest exactly on the target. "
    "The three batteries must run flat together, and the tolerance itself must be put to use.",
    "Bare1": "The outer bodies have no wheels, so the coils must turn them while they move them. "
    "On one carrier, every body feels every other.",
    "Bare2": "Each coil has two windings, as in the paper, so a body cannot make a dipole along its third axis. "
    "Some poses on the way leave a direction of force out of reach.",
    "Bare3": "Eleven useful amplitudes must set twelve components of wrench. "
    "No single hold can meet a general command, though the mean of two can.",
    "Bare4": "Without wheels, the bodies' spins and the formation's turning share one fixed angular momentum. "
    "It can be steered as a falling cat is, but no smooth feedback that ignores the time holds it.",
    "Bare5": "This has the missing windings of Bare3 and the missing wheels of Bare4. "
    "A path must both keep its momentum and avoid the poses at which the coils lose a direction.",
    "Bare6": "Each body has one winding, so three products of amplitudes must move six coordinates. "
    "The bodies must turn to aim their forces, and at their target attitudes three directions can only coast.",
    "Faults1": "A winding weakens while the pair is still spinning slowly. "
    "There is time to find which one it is before the load comes.",
    "Faults2": "The fault is mild, but it may come at full spin, inside the scored window. "
    "The pair then drifts apart at once, so it must be noticed within seconds.",
    "Faults3": "The fault is severe and may come at full spin. Every answer to it takes effect three holds late.",
    "Faults4": "A winding dies, perhaps the one that carries the load. "
    "A controller must spread its load beforehand, or turn to the other windings within a few holds.",
    "Faults5": "A second fault comes at another time, and is of either of two kinds. "
    "A seized wheel kicks its body, and a frozen range goes on giving a reading that looks right.",
}
HARDNESS = {f"MagSwarm/{name}-v0": text for name, text in _BY_NAME.items()}

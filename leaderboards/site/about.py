"""A few plain sentences on each shipped task and each baseline, for a visitor who has not read the manual."""

from magswarm_env import Task
from magswarm_env.tasks import ladder_of

TASKS = {
    "TrackFar": "One coil is clamped, and a second glides on an air track. At this distance the force is barely more "
    "than the track's hidden slope, and the range sensor is noisy.",
    "TrackNear": "One coil is clamped, and a second glides on an air track with a hidden slope. The two end so close "
    "that the textbook formula for magnets misjudges their force. It is the best task to start on.",
    "TrackDistance": "Two coils glide on one air track. They can change only the gap between them, since each push "
    "moves both.",
    "BearingAngle": "One coil floats on an air bearing, and a clamped coil turns it. The body is light, so the Earth's "
    "field shakes it whenever its currents change.",
    "Docking": "One body glides toward another, which turns on a bearing to face it. The same currents must give both "
    "the force and the torque.",
    "Triangle": "Two gliders share a track, and a third coil stands beside it. Each glider has a frequency of its own "
    "on which it pushes against that coil.",
    "TriangleNormalized": "This is the task Triangle, observed as if it were a formation in orbit. It shows how a lab "
    "can stand in for space.",
    "Formation6DoF": "Three small satellites float freely, and must change both their shape and their attitudes. "
    "Reaction wheels take up the angular momentum that the coils cannot remove.",
    "OrbitKeeping": "Four satellites follow each other round the Earth. Small differences in height make them drift "
    "apart, and the coils must stop that for three orbits.",
    "Swarm": "Satellites hold a flat lattice that turns once in each orbit. Each one senses only its neighbours.",
    "PlanarDock": "A body slides and turns on an air table, and must stop very close to a clamped port. There the "
    "three axes are strongly coupled, so this task tests the model of the coils.",
    "Dock6DoF": "Two free satellites dock. The tolerance equals the noise of one range reading, so this task tests the "
    "filter as well as the model of the coils.",
    "FastDock": "The coils stay at their peak for most of this docking. A linear law overshoots or arrives late, so a "
    "controller must know when to brake.",
    "SharedCarrier": "Three coils share one frequency, so a push on one pair also moves the third. The forces cannot "
    "be worked out pair by pair.",
    "LeanFormation": "Three free satellites change their formation with weak coils and small batteries. A controller "
    "that wastes power runs flat.",
    "Degraded": "The actions of this docking come late, the masses and coils are poorly known, and one winding weakens "
    "on the way. A controller must notice that while it flies.",
    "Swap": "Four free satellites must each reach the opposite corner of a square. All straight paths meet in the "
    "middle, so a controller must plan a way round.",
    "SpinUp": "Two satellites circle each other ever faster, held together by their coils alone. Their wheels must "
    "store the angular momentum that this takes.",
    "OrbitArray": "Sixteen satellites spread out into an antenna, and hold it against the air's drag. They shade each "
    "other, and must unload their wheels against the Earth's field.",
}
LADDERS = {
    "Array": "Satellites hold a lattice in orbit through a magnetic storm. Each runs its own controller, and talks "
    "only to its neighbours.",
    "Assemble": "Free satellites start in a random cloud, and must reach their places on a grid without touching.",
    "Thrift": "Three free satellites change their formation. A rung's number is the joules in each battery.",
    "Bare": "Three free satellites change their formation, with fewer wheels and windings on each rung.",
    "Faults": "Two satellites circle each other, held by their coils, and a part breaks at a hidden time.",
}
METHODS = {
    "zero": "It leaves the coils off. It shows what happens with no control at all.",
    "random": "It sets the currents at random. It shows that no task is solved by luck.",
    "pid": "A PID controller asks for an acceleration on each axis. The currents are found as if the coils were point "
    "magnets. It is the plain reference.",
    "dipole-inverse": "A PD law with a disturbance observer asks for accelerations. The currents are found as if the "
    "coils were point magnets, which is the usual method in this field.",
    "exact-model": "This is dipole-inverse with the simulator's own model of the coils. It shows the most that a "
    "better model can give.",
    "learned-model": "This is dipole-inverse with a neural network as its model of the coils, as the paper proposes.",
    "noda-mmh": "This is the method of the paper that magswarm follows. One network models the coils, a second finds "
    "currents of little power, and a convex program sets the gains.",
    "optimal-allocation": "This is noda-mmh with an exact solver in place of the network that finds the currents. It "
    "shows what that network loses.",
    "drift-consensus": "This is the paper's law for orbit. Neighbours push each other until they drift alike. It has "
    "no integrator, so a steady disturbance leaves an error.",
    "kalman": "A Kalman filter estimates the motion, the masses and the coils' strengths from the raw readings. The "
    "law brakes as late as the coils allow, and the currents of all bodies are found together.",
    "mpc": "It has the filter of kalman, and plans a short way ahead at each step. The plan keeps to the coils' "
    "limits, the keep-out zones and the batteries.",
    "planner": "It plans every body's whole path for the least energy, and plans again as it flies. A Kalman filter "
    "keeps it on that path.",
    "adaptive": "It runs one Kalman filter for each winding that might fail, and believes those that explain the "
    "readings. It then works round the fault.",
    "distributed": "Each body of a lattice runs its own copy, on its own sensors and its neighbours' messages. The "
    "edges act as stiff springs.",
    "best": "This joins planner, adaptive and distributed in one controller, and is the entry to beat. Where only one "
    "of them has work to do, it is that one, and the player shows its episodes under that name.",
    "ppo": "A PPO agent adds a learned correction to noda-mmh. On TrackNear alone it sets the currents by itself.",
    "sac": "A SAC agent adds a learned correction to noda-mmh.",
    "ppo-scratch": "A PPO agent asks for accelerations, and an allocator finds the currents. It was trained from "
    "scratch, with no control law underneath.",
    "sac-scratch": "A SAC agent asks for accelerations, and an allocator finds the currents. It was trained from "
    "scratch, with no control law underneath.",
    "recurrent-ppo": "A PPO agent with a memory asks for accelerations, and an allocator finds the currents.",
    "edge-ppo": "Every body runs one small PPO network for each of its neighbours. The bodies send no messages.",
    "ippo": "Every body runs the same small network, and tells its neighbours its errors. It was trained with a critic "
    "that saw no more than one body does.",
    "mappo": "Every body runs the same small network, and tells its neighbours its errors. It was trained with a "
    "critic that saw the whole lattice.",
    "distilled": "A small network has learned to imitate planner. It pushes, coasts and brakes without a plan.",
    "oracle": "It has the parts of best, and is told the true state in place of the sensors' readings. It shows what "
    "is possible, and is never ranked.",
}


def about_task(task: Task) -> str:
    """Nothing for a task of the user's own."""
    if ladder := ladder_of(task):
        return LADDERS[ladder]
    return TASKS.get(task.name.removesuffix("-v0"), "") if task.id.startswith("MagSwarm/") else ""

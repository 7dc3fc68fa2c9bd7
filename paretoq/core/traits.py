"""What a problem is like, and what a back end makes of such a problem."""

from paretoq.core.section import Section


class Traits(Section):
    """Each is true only where it is known or claimed, and holds once the integers are fixed."""

    linear: bool = False
    quadratic: bool = False
    """No function is more than quadratic."""
    convex: bool = False
    integers: bool = False
    """The problem has integer variables."""
    smooth: bool = False
    dose: bool = False
    """All functions are dose functions of a fluence."""


class Delivery(Section):
    """What a back end's outcomes prove, for a problem of certain traits."""

    global_optimum: bool
    cuts: bool
    """An outcome's normal gives a hyperplane that supports all that is attainable."""
    integers: bool = False
    """It solves for the integer variables itself. Otherwise a subproblem has to fix them."""

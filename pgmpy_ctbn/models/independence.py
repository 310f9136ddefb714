"""pgmpy's independence statements, without their symmetry. They are imported on demand."""

from typing import Any, NoReturn

from pgmpy.independencies import IndependenceAssertion, Independencies


class LocalIndependence(IndependenceAssertion):
    """The past of `event2` says nothing about the jumps of `event1`, given those of `event3`."""

    def __eq__(self, other: Any) -> bool:
        is_alike = isinstance(other, IndependenceAssertion)
        return is_alike and bool(self.get_assertion() == other.get_assertion())

    def __hash__(self) -> int:
        return hash(self.get_assertion())

    def __str__(self) -> str:
        return f"({self._written('↛', '|')})"

    __repr__ = __str__

    def latex_string(self) -> str:
        return self._written(r"\nrightarrow", r"\mid")

    def _written(self, arrow: str, bar: str) -> str:
        node, others, given = (", ".join(sorted(map(str, part))) for part in self.get_assertion())
        return f"{others} {arrow} {node}" + (f" {bar} {given}" if given else "")


class LocalIndependencies(Independencies):
    def closure(self) -> NoReturn:
        raise TypeError(
            "pgmpy's rules of inference assume symmetry, which local independence lacks. Ask the "
            "model's is_dconnected instead."
        )

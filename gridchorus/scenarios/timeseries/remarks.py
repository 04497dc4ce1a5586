"""What a reader has to say about a file that it could read."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """`notes` say what was understood; `warnings` say what was presumed or changed."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def include(self, other: "Remarks") -> None:
        self.notes += other.notes
        self.warnings += other.warnings

"""What a check of a model or its data has found."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from squall.errors import ModelError, Place, SquallError, notice

Severity = Literal["error", "warning", "note"]


@dataclass(frozen=True)
class Finding:
    """An error stops an estimation, a warning does not, and a note says what is in order."""

    severity: Severity
    topic: str
    cause: str
    remedy: str | None = None
    place: Place | None = None
    kind: type[SquallError] = field(default=ModelError, repr=False)

    @classmethod
    def of(cls, error: SquallError, severity: Severity, topic: str, prefix: str = "") -> "Finding":
        """The finding that tells of an error."""
        return cls(severity, topic, prefix + error.cause, error.remedy, error.place, error.kind)

    def error(self) -> SquallError:
        return self.kind(self.cause, self.remedy, self.place)

    def as_dict(self) -> dict[str, Any]:
        texts = {name: getattr(self, name) for name in ("severity", "topic", "cause", "remedy")}
        return texts | {"place": self.place and asdict(self.place)}

    def __str__(self) -> str:
        return f"{self.severity}: {self.error()}".replace("\n", "\n  ")


@dataclass(frozen=True, repr=False)
class Findings:
    """What `check` returns. Printing it gives every finding in words."""

    findings: tuple[Finding, ...]

    @property
    def errors(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.severity == "error")

    @property
    def warnings(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.severity == "warning")

    @property
    def ok(self) -> bool:
        """Whether there is no error."""
        return not self.errors

    def enforce(self) -> None:
        """Give each warning as a notice, then raise the first error."""
        for warning in self.warnings:
            notice(str(warning.error()))
        if self.errors:
            raise self.errors[0].error()

    def as_dict(self) -> dict[str, Any]:
        """Everything, as plain numbers and texts."""
        return {"ok": self.ok, "findings": [finding.as_dict() for finding in self.findings]}

    def __repr__(self) -> str:
        counts = {"error": len(self.errors), "warning": len(self.warnings)}
        verdict = " and ".join(f"{count} {word}{'s' * (count > 1)}" for word, count in counts.items() if count)
        return "\n".join([*map(str, self.findings), f"Found {verdict or 'no problem'}."])

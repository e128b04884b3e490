"""What a replay has found, and its verdict."""

from dataclasses import dataclass, field

from leaderboards.results.audit import Finding
from leaderboards.results.confirmation import Confirmation


@dataclass
class Report:
    """Attributes:
    strict: Whether the record was made by this very build on this kind of processor, so that all must match.
    exact: Whether all has matched so far.
    scores: The stored score beside this machine's, in words. None until an episode has been flown.
    """

    findings: list[Finding] = field(default_factory=list)
    strict: bool = False
    exact: bool = True
    scores: str | None = None
    confirmation: Confirmation | None = None

    def check(self, passed: bool, text: str) -> None:
        self.findings.append(Finding("ok" if passed else "FAILED", text))

    def skip(self, text: str) -> None:
        self.findings.append(Finding("not checked", text))

    def note(self, text: str) -> None:
        self.findings.append(Finding("note", text))

    def differs(self, what: str, objection: str | None) -> None:
        """Something has not matched. `objection` says why rounding cannot explain that, if it cannot."""
        self.exact = False
        if objection is None and self.strict:
            objection = "it was made by this very build on this kind of processor, so rounding cannot explain that"
        self.check(objection is None, f"{what}; {objection or 'rounding can explain that'}")

    @property
    def passed(self) -> bool:
        return all(finding.verdict != "FAILED" for finding in self.findings)

    @property
    def verdict(self) -> Finding | None:
        """None if nothing failed and no episode was flown."""
        if not self.passed:
            return Finding("disagrees", self.scores or "no episode was flown")
        return Finding("reproduced" if self.exact else "agrees", self.scores) if self.scores else None

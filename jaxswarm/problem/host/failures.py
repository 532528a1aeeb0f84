"""The calls of a host function that failed, under `errors="skip"`."""

import traceback
from dataclasses import dataclass

_PATIENCE = 100  # first calls for each variable; if all of them fail, so will the rest


@dataclass
class Failures:
    count: int = 0
    first: str | None = None  # the cause of the first
    any_returned: bool = False

    def note(self, error: BaseException, points: int, dim: int) -> None:
        self.count += points
        self.first = self.first or traceback.format_exception_only(error)[0].strip()
        if self.count >= _PATIENCE * dim:
            self.refuse_if_all()

    def refuse_if_all(self) -> None:
        if self.count and not self.any_returned:
            raise AllFailedError(
                f"all {self.count} evaluations of the host function failed, the first with "
                f'{self.first}. With errors="raise" you get its traceback'
            )


class AllFailedError(RuntimeError):
    """No call of the function has returned a value."""

"""Whether events are being labelled."""

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from basestation.labels import labeller
from basestation.labels.labeller import Labeller, LabelState
from basestation.labels.vocabulary import LABELS

router = APIRouter(prefix="/activity", tags=["activity"])


class LabelsReport(BaseModel):
    installed: bool = Field(description="The base has the `labels` extra.")
    state: LabelState
    model: str | None
    fault: str | None
    labels: list[str] = Field(description="Those that an event can get.")


@router.get("/labels")
def get_labels(request: Request) -> LabelsReport:
    own: Labeller | None = request.app.state.labeller
    return LabelsReport(
        installed=labeller.is_installed(),
        state=own.state if own else "off",
        model=own.name if own else None,
        fault=(own.fault or None) if own else None,
        labels=list(LABELS),
    )

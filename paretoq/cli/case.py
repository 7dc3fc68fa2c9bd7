"""`paretoq case`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from paretoq.problems.radiotherapy.cases.case import Case
    from paretoq.problems.radiotherapy.cases.store import CaseStore, Imported

app = typer.Typer(no_args_is_help=True, help="Import and inspect radiotherapy dose cases.")

Fractions = Annotated[
    int | None,
    typer.Option(
        help="Multiply all doses by this. By default a matRad plan's number of fractions, else 1."
    ),
]
Priorities = Annotated[
    bool,
    typer.Option("--priorities", help="Remove overlap between structures as matRad does."),
]


@app.command("import")
def import_(
    path: Annotated[
        Path, typer.Argument(help="A matRad workspace, or a CORT, AMPL or plain folder.")
    ],
    fractions: Fractions = None,
    priorities: Priorities = False,
) -> None:
    """Store a case, and print the id by which a study can name it."""
    from paretoq.problems.radiotherapy.cases.store import CaseStore

    cases = CaseStore()
    case_id, has_biological_dose = _add(cases, path, fractions, priorities)
    case = cases.open(case_id)
    counts = f"beams: {len(case.beams or ())}, structures: {len(case.structures)}"
    typer.echo(f"Stored {path} in {cases.root} ({counts}).", err=True)
    for name in case.structures:
        if not len(case.structure(name)):
            typer.echo(f"warning: the structure '{name}' has no voxels", err=True)
    if has_biological_dose:
        _warn_of_biological_dose()
    typer.echo(case_id)


@app.command()
def info(
    case: Annotated[str, typer.Argument(help="A path, a sha256: id, or a phantom: name.")],
    fractions: Fractions = None,
    priorities: Priorities = False,
) -> None:
    """List the beams and structures of a case. A path is imported first."""
    from paretoq.core.errors import InputError
    from paretoq.problems.radiotherapy.cases.store import CaseStore, is_reference

    cases = CaseStore()
    if not is_reference(case):
        case, has_biological_dose = _add(cases, Path(case), fractions, priorities)
        opened = cases.open(case)
    elif fractions is not None or priorities:
        raise InputError("--fractions and --priorities apply when a path is imported")
    else:
        opened = cases.open(case)
        has_biological_dose = opened.has_biological_dose
    lines = [case, *_overview(opened), "", *_structures(opened), "", *_beams(opened)]
    typer.echo("\n".join(lines))
    if has_biological_dose:
        _warn_of_biological_dose()


@app.command()
def draft(
    path: Annotated[Path, typer.Argument(help="A matRad workspace, or pyRadPlan's export.")],
    to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A new file. By default it is printed.")
    ] = None,
    front: Annotated[
        bool, typer.Option("--front", help="An objective for each structure, not one weighted sum.")
    ] = False,
) -> None:
    """Draft a study from the objectives in a workspace's cst, and name what cannot be taken."""
    from paretoq.core.errors import Fault, InputError
    from paretoq.problems.radiotherapy.cases import drafting
    from paretoq.problems.radiotherapy.cases.formats import is_workspace
    from paretoq.problems.radiotherapy.cases.store import CaseStore

    cases = CaseStore()
    if not is_workspace(path):
        raise InputError(
            Fault("only a matRad workspace has objectives to draft from", file=str(path))
        )
    found = drafting.draft(path, cases.open(_add(cases, path, None, True).id))
    named = os.path.relpath(path.resolve(), (to.parent if to else Path()).resolve())
    text = found.text(path.resolve().stem, named, is_weighted=not front)
    if to is None:
        typer.echo(text, nl=False)
    else:
        try:
            with to.open("x", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise InputError(Fault(f"cannot write it: {error.strerror}", file=str(to))) from None
    for note in found.left_out:
        typer.echo(f"warning: not carried over: {note}", err=True)


def _add(cases: "CaseStore", path: Path, fractions: int | None, priorities: bool) -> "Imported":
    from paretoq.problems.radiotherapy.cases.options import ImportOptions

    options = ImportOptions.checked({"fractions": fractions, "priorities": priorities})
    return cases.imported(path, options)


def _warn_of_biological_dose() -> None:
    from paretoq.problems.radiotherapy.cases.case import BIOLOGICAL_DOSE_WARNING

    typer.echo(f"warning: {BIOLOGICAL_DOSE_WARNING}", err=True)


def _overview(case: "Case") -> list[str]:
    voxels = f"Voxels: {case.distinct_voxels:,}"
    if grid := case.geometry:
        spacing = " × ".join(f"{abs(step):.4g}" for step in grid.spacing)
        voxels += f", a grid of {' × '.join(map(str, grid.shape))} at {spacing} mm"
    lines = [voxels]
    if case.voxel_ids is not None:
        lines.append("Structures give shared voxels different doses, and each keeps its own.")
    if case.fractions > 1:
        lines.append(f"Doses are totals over {case.fractions} fractions.")
    return lines


def _structures(case: "Case") -> list[str]:
    width = max(map(len, [*case.structures, "Structure"]))
    has_volumes = case.geometry or case.volumes(case.structures[0]) is not None
    lines = [f"{'Structure':{width}}  {'Voxels':>10}" + ("         cm³" if has_volumes else "")]
    for name in case.structures:
        voxels, volume = len(case.structure(name)), ""
        if (volumes := case.volumes(name)) is not None:
            volume = f"  {volumes.sum():10,.1f}"
        elif case.geometry:
            volume = f"  {voxels * case.geometry.voxel_cm3:10,.1f}"
        lines.append(f"{name:{width}}  {voxels:10,}{volume}")
    return lines


def _beams(case: "Case") -> list[str]:
    from paretoq.problems.radiotherapy.cases.case import Angles

    lines = ["Gantry   Couch  Beamlets     Entries  Layout"]
    for angles in case.beams or [Angles(0.0)]:
        beam = case.beam(angles)
        size = f"{beam.dose.shape[1]:8,}  {beam.dose.nnz:10,}"
        layout = "unknown" if beam.layout is None else "known"
        lines.append(f"{angles.gantry:6.10g}  {angles.couch:6.10g}  {size}  {layout}")
    if case.beams is None:
        lines.append("There is a beam like this one at every gantry angle.")
    return lines

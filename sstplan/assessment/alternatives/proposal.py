"""How far a user's own proposal is from the optimum."""

from dataclasses import asdict, replace

from sstplan.battery.catalogue import PAPER
from sstplan.planning.plan import Plan
from sstplan.study.planning.load import with_storage
from sstplan.study.planning.study import Study


def is_proposal(study: Study) -> bool:
    """Whether the study has fixed units and allows nothing else."""
    return bool(study.candidates) and all(candidate.fixed for candidate in study.candidates)


def free_choice(study: Study) -> Study:
    """The study without its unpaid fixed units, and with all buses or technologies where it lists none."""
    storage = study.settings["storage"]
    return with_storage(
        study,
        {
            "storage.fixed": [unit for unit in storage["fixed"] if unit["paid"]],
            "storage.buses": storage["buses"] or "all",
            "storage.technologies": storage["technologies"] or list(PAPER | study.settings["technologies"]),
        },
    )


def with_optimum(proposal: Plan, optimum: Plan) -> Plan:
    comparison = {
        "status": optimum.status,
        "gap": optimum.gap,
        "benefit": optimum.benefit,
        "forgone_per_day": proposal.cost - optimum.cost,
        "units": [asdict(unit) for unit in optimum.units],
    }
    return replace(proposal, details={**proposal.details, "optimum": comparison})

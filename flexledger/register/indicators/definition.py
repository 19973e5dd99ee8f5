"""The one definition of the indicators. It is pure, and the node and the verifier share it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from flexledger.register.indicators.facts import Facts, Setpoint, Stage, Step
from flexledger.register.indicators.figures import percent, spread
from flexledger.register.indicators.models import ByDirection, Decisions, Indicators, Participants, Responses
from flexledger.register.indicators.volumes import Tally
from flexledger.register.units import euros, instant

Tallies = Mapping[tuple[bool, str], Tally]


def indicators(facts: Facts, start: int, end: int) -> Indicators:
    """A need, an offer or a result counts whole, in the period in which its delivery starts."""
    period = range(start, end)
    tallies, participants = _market(facts, period)
    return Indicators(
        start=instant(start),
        end=instant(end),
        static_lights=_decisions(facts.lights, period),
        group_qualifications=_decisions(facts.groups, period),
        participants=participants,
        active=_by_direction(tallies, reactive=False),
        reactive=_by_direction(tallies, reactive=True),
        cost_eur=euros(sum(tally.cost_cents for tally in tallies.values())),
        response=_responses(facts.setpoints, period),
    )


def _decisions(steps: Iterable[Step], period: range) -> Decisions:
    """A request has one decision, the first. A second thought answers no request, and does not count."""
    asked_at: dict[str | int, int] = {}
    requested, passed, durations_s = 0, 0, []
    for step in steps:
        if step.stage is Stage.REQUESTED or (step.stage is Stage.RESTATED and step.subject not in asked_at):
            asked_at[step.subject] = step.at
            requested += step.at in period
        elif step.stage is not Stage.RESTATED and step.subject in asked_at:
            duration_s = step.at - asked_at.pop(step.subject)
            if step.at in period:
                durations_s.append(duration_s)
                passed += step.stage is Stage.PASSED
    return Decisions(
        requested=requested,
        decided=len(durations_s),
        passed=passed,
        success_percent=percent(passed, len(durations_s)),
        duration_s=spread(durations_s),
    )


def _market(facts: Facts, period: range) -> tuple[Tallies, Participants]:
    tallies: dict[tuple[bool, str], Tally] = defaultdict(Tally)
    buyers, bsps, groups, gcp_ids = set(), set(), set(), set[str]()
    for need in facts.needs:
        if need.volume.start in period:
            tallies[need.volume.reactive, need.volume.direction].requested.add(need.volume)
            buyers.add(need.buyer)
    for offer in facts.offers:
        if offer.volume.start in period:
            tallies[offer.volume.reactive, offer.volume.direction].offered.add(offer.volume)
            bsps.add(offer.bsp)
            groups.add(offer.group)
    for award in facts.awards:
        if award.volume.start in period:
            tally = tallies[award.volume.reactive, award.volume.direction]
            tally.awarded.add(award.volume)
            if award.settled is not None:
                tally.add_settlement(award.group, award.settled)
            buyers.add(award.buyer)
            bsps.add(award.bsp)
            groups.add(award.group)
            gcp_ids.update(award.gcp_ids)
    return tallies, Participants(buyers=len(buyers), bsps=len(bsps), groups=len(groups), resources=len(gcp_ids))


def _by_direction(tallies: Tallies, *, reactive: bool) -> ByDirection:
    found = {direction: tallies.get((reactive, direction)) for direction in ByDirection.model_fields}
    return ByDirection(**{direction: tally.view() if tally else None for direction, tally in found.items()})


def _responses(setpoints: Iterable[Setpoint], period: range) -> Responses:
    sent = [setpoint.answered_after_ms for setpoint in setpoints if setpoint.at in period]
    answered = [after_ms for after_ms in sent if after_ms is not None]
    return Responses(
        setpoints=len(sent),
        answered=len(answered),
        answered_before_issue=sum(after_ms < 0 for after_ms in answered),
        time_ms=spread(after_ms for after_ms in answered if after_ms >= 0),
    )

"""The coordinator with no I/O: any bytes in, replies out."""

from ..common.errors import ProblemError
from ..problems.config.settings import Settings
from ..protocol import reports
from ..protocol.codec import VERSION, Decoder, Malformed, OtherVersion
from ..protocol.status import Status
from ..protocol.transport.keys import agent_party
from .monitor import Monitor
from .registry import Registry


class Handler:
    """With `stay`, agents that come back after the end start another run."""

    def __init__(self, settings: Settings, terms: dict[str, str], stay: bool = False) -> None:
        self.settings, self.stay = settings, stay
        self.decoder = Decoder(reports.REQUESTS, settings.agents)
        self.registry = Registry(settings.agents, terms)
        self.monitor = Monitor(settings, terms)
        self.routes: dict[int, bytes] = {}  # to the agents that wait for the start
        self.wants_answer = False

    def status(self, now: float, full: bool = True) -> Status:
        missing = set(self.registry.missing(now))
        ready = {a: c.endpoint.address for a, c in self.registry.claims.items() if a not in missing}
        return self.monitor.status(now, full, ready)

    def handle(
        self, route: bytes, frame: bytes, party: str | None, now: float
    ) -> list[tuple[bytes, object]]:
        """The replies to a frame from `party`, the owner of its key, each with its route."""
        try:
            request = self.decoder.decode(frame)
            if isinstance(request, reports.Query):
                return [(route, self.status(now, request.full))]
            if party and (request.agent is None or party != agent_party(request.agent)):
                raise ProblemError(f"the key of {party} cannot speak for agent {request.agent}")
            if isinstance(request, reports.Hello):
                return self._greet(route, request, now)
            return [(route, self._note(request, now))]
        except OtherVersion as error:
            reason = f"protocol version {error.version} differs from the coordinator's, {VERSION}"
        except Malformed as error:
            reason = f"the request cannot be read: {error}"
        except ProblemError as error:
            reason = str(error)
        others = self._take_routes(route).values() if self.registry.error else ()
        return [(each, reports.Refusal(reason)) for each in (route, *others)]

    def _greet(self, route: bytes, hello: reports.Hello, now: float) -> list[tuple[bytes, object]]:
        registry, monitor = self.registry, self.monitor
        summary = registry.vet(hello)
        if hello.plan and registry.has_left_behind(hello.plan.run):
            return [(route, reports.Outdated(hello.plan.run))]
        if summary and registry.plan:
            is_over = monitor.has_ended(now)
            is_free = self.stay and is_over
            has_finished = hello.finished_run == registry.plan.run
            has_new_data = summary.digest != registry.plan.digests[hello.agent or 0]
            if (has_finished and not monitor.has_verdict) or (
                is_free and (has_finished or has_new_data)
            ):
                registry.retire()
            elif has_new_data:
                pass  # The result is not that of its data, and the registry will say so.
            elif known := self._result(hello.agent or 0):
                return [(route, known)]
            elif is_over and self.stay:
                monitor.best, monitor.has_verdict = None, False  # An unfinished run is resumed.
        had_plan = registry.plan is not None
        reply = registry.greet(hello, summary, now)
        if registry.plan is None:
            if hello.agent is not None and not isinstance(reply, reports.Noted):
                self.routes[hello.agent] = route
            return [(route, reply)]
        if monitor.run not in ("", registry.plan.run):
            self.monitor = Monitor(self.settings, registry.terms)
        self.monitor.follow(registry.plan.run, registry.plan.roster, now)
        waiting = {} if had_plan else self._take_routes(route)
        if hello.plan or not isinstance(reply, reports.Welcome):
            waiting = {}  # Those who wait must each be checked against the plan just learnt.
        return [(route, reply), *((each, registry.welcome(a)) for a, each in waiting.items())]

    def _note(self, request: reports.Report | reports.ResultReport, now: float) -> object:
        registry, monitor = self.registry, self.monitor
        is_ours = registry.plan is not None and request.run == registry.plan.run
        if isinstance(request, reports.ResultReport):
            if is_ours:
                monitor.hear_result(request, now)
            return reports.Received(request.run)
        if not is_ours:
            return reports.Noted(0, wants_answer=False)
        registry.touch(request.agent, request.incarnation, now)
        monitor.hear(request, now)
        is_cut_off = request.silent or request.agent not in monitor.graph.members
        known = self._result(request.agent) if is_cut_off else None
        return known or reports.Noted(registry.epoch, self.wants_answer)

    def _result(self, agent: int) -> reports.ResultReport | None:
        """The result for an agent that the verdict did not reach."""
        best = self.monitor.best
        if best and best.status in ("converged", "stalled"):
            return reports.ResultReport(self.monitor.run, agent, best, is_verdict=True)
        return None

    def _take_routes(self, besides: bytes) -> dict[int, bytes]:
        routes, self.routes = self.routes, {}
        return {agent: route for agent, route in routes.items() if route != besides}

"""Choosing the hooks for a resource."""

from simpy import Container, Resource, Store

from desq.probes.resource_taps import PlainResourceTap, ResourceTap
from desq.probes.stock_taps import ContainerTap, StockTap, StoreTap
from desq.probes.tap import Tap


def tap_for(resource: object) -> type[Tap]:
    if isinstance(resource, Resource):
        return PlainResourceTap if PlainResourceTap.suits(resource) else ResourceTap
    if isinstance(resource, Store):
        return StoreTap
    return ContainerTap if isinstance(resource, Container) else StockTap

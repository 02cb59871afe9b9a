"""Derive the channels from what layers read and write, and report every fault at once."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from rtoloop.hierarchy.channels import Channel
from rtoloop.hierarchy.errors import WiringError, unknown
from rtoloop.hierarchy.layer import STAGES, Kinds, Layer
from rtoloop.hierarchy.messages import ActiveSet, Message, Move, Sensitivities, Setpoints

_Links = dict[tuple[str, type[Message]], list[str]]
"""For each reader and type of message, the writers that it listens to."""
_FROM_AN_OPTIMISER = {Setpoints, ActiveSet, Sensitivities}


def run_order(layers: Mapping[str, Layer]) -> list[str]:
    """Labels by stage, and within a stage as they are listed."""
    return sorted(layers, key=lambda label: STAGES.index(layers[label].stage))


def wire(layers: Mapping[str, Layer], inputs: Sequence[str]) -> list[Channel]:
    """Connect each reader to its writer. `inputs` are the plant's."""
    faults: list[str] = []
    for label, layer in layers.items():
        faults += _declaration_faults(label, layer)
    _raise_if_any(faults)

    links: _Links = {}
    for reader in run_order(layers):
        ports = layers[reader].ports()
        for kind in ports.reads + ports.may_read:
            writers = _writers(layers, reader, kind, links)
            links[reader, kind] = writers
            faults += _rival_faults(reader, kind, writers)
        if unwritten := tuple(kind for kind in ports.reads if not links[reader, kind]):
            faults.append(_unwritten_fault(reader, unwritten))
        faults += _source_faults(layers, reader)
    faults += _ownership_faults(layers, inputs)
    _raise_if_any(faults)
    return _channels(links)


def _raise_if_any(faults: list[str]) -> None:
    if faults:
        raise WiringError("\n".join(faults))


def _channels(links: _Links) -> list[Channel]:
    """One for each pair of a writer and a reader."""
    carried: dict[tuple[str, str], list[type[Message]]] = defaultdict(list)
    for (reader, kind), writers in links.items():
        for writer in writers:
            carried[writer, reader].append(kind)
    return [Channel(writer, reader, tuple(kinds)) for (writer, reader), kinds in carried.items()]


def _sources(layer: Layer) -> list[str]:
    return [layer.source] if isinstance(layer.source, str) else layer.source


def _writers(
    layers: Mapping[str, Layer], reader: str, kind: type[Message], links: _Links
) -> list[str]:
    """Those named as a source, or else the end of the chain of writers before the reader."""
    order = run_order(layers)
    others = [label for label in order if label != reader]
    writers = [label for label in others if kind in layers[label].ports().writes]
    if named := [label for label in writers if label in _sources(layers[reader])]:
        return named
    if kind is Move:
        return writers

    earlier = [label for label in writers if order.index(label) < order.index(reader)]
    relayed: set[str] = set()
    for label in earlier:
        relayed.update(links.get((label, kind), ()))
    if chain_ends := [label for label in earlier if label not in relayed]:
        return chain_ends

    ports = layers[reader].ports()
    if kind in ports.may_read and kind in ports.writes:
        return []  # It heads the chain, and must not hear its own message come back.
    return writers


def _declaration_faults(label: str, layer: Layer) -> Iterator[str]:
    if layer.stage not in STAGES:
        yield f"{label!r}: {unknown('stage', str(layer.stage), STAGES)}"
    if type(layer).step is Layer.step:
        yield f"{label!r}: {type(layer).__name__} needs a method step(self, inbox)"
    for port, kinds in vars(layer.ports()).items():
        if not _are_message_types(kinds):
            yield f"{label!r}: `{port}` must be a tuple of message types, such as (rl.Measurement,)"


def _are_message_types(kinds: object) -> bool:
    if not isinstance(kinds, tuple):
        return False
    return all(isinstance(kind, type) and issubclass(kind, Message) for kind in kinds)


def _unwritten_fault(reader: str, kinds: Kinds) -> str:
    remedy = "add one that does"
    if _FROM_AN_OPTIMISER.issuperset(kinds):
        remedy = 'add an optimiser, such as "steady-state-rto"'
    return f"{reader!r} reads {_type_names(kinds)}, which no layer writes: {remedy}"


def _rival_faults(reader: str, kind: type[Message], writers: list[str]) -> Iterator[str]:
    if len(writers) > 1 and kind is not Move:
        choices = " or ".join(map(repr, writers))
        yield (
            f"{reader!r} could read {kind.__name__} from {choices}: "
            f'choose with source = "{writers[0]}"'
        )


def _source_faults(layers: Mapping[str, Layer], reader: str) -> Iterator[str]:
    ports = layers[reader].ports()
    wanted = ports.reads + ports.may_read
    for source in _sources(layers[reader]):
        if source not in layers:
            yield f"{reader!r}: {unknown('source', source, layers)}"
            continue
        written = layers[source].ports().writes
        if set(wanted).isdisjoint(written):
            yield (
                f"{reader!r} reads {_type_names(wanted)}, but its source {source!r} "
                f"writes {_type_names(written)}: name another source"
            )


def _type_names(kinds: Kinds) -> str:
    return ", ".join(kind.__name__ for kind in kinds)


def _ownership_faults(layers: Mapping[str, Layer], inputs: Sequence[str]) -> Iterator[str]:
    """Each of the plant's inputs is moved by one layer at most."""
    owners: dict[str, str] = {}
    for label, layer in layers.items():
        claimed = inputs if layer.inputs is None else layer.inputs
        for name in claimed:
            if name not in inputs:
                yield f"{label!r}: {unknown('input', name, inputs)}"
        if Move in layer.ports().writes:
            yield from _claim(label, claimed, owners)


def _claim(label: str, inputs: Iterable[str], owners: dict[str, str]) -> Iterator[str]:
    """Enter the layer as the owner of `inputs`, and yield a fault for each earlier owner."""
    clashes: dict[str, list[str]] = defaultdict(list)
    for name in inputs:
        owner = owners.setdefault(name, label)
        if owner != label:
            clashes[owner].append(name)
    for owner, names in clashes.items():
        yield f"{owner!r} and {label!r} both write {', '.join(names)}: give each its own `inputs`"

"""Derive the channels from what layers read and write, and report every fault at once."""

from collections.abc import Iterator, Mapping, Sequence

from rtoloop.hierarchy.channels import Channel
from rtoloop.hierarchy.errors import WiringError, unknown
from rtoloop.hierarchy.layer import STAGES, Layer
from rtoloop.hierarchy.messages import Message, Move

_Links = dict[tuple[str, type[Message]], list[str]]


def run_order(layers: Mapping[str, Layer]) -> list[str]:
    """Labels by stage, and within a stage as they are listed."""
    return sorted(layers, key=lambda label: STAGES.index(layers[label].stage))


def wire(layers: Mapping[str, Layer], inputs: Sequence[str]) -> list[Channel]:
    """Connect each reader to its writer. `inputs` are the plant's."""
    if faults := [
        fault for label, layer in layers.items() for fault in _declaration_faults(label, layer)
    ]:
        raise WiringError("\n".join(faults))
    links: _Links = {}
    for label in run_order(layers):
        ports = layers[label].ports()
        for kind in ports.reads + ports.may_read:
            writers = links[label, kind] = _writers(layers, label, kind, links)
            if not writers and kind in ports.reads:
                faults.append(
                    f"{label!r} reads {kind.__name__}, which no layer writes: add one that does"
                )
            elif len(writers) > 1 and kind is not Move:
                faults.append(
                    f"{label!r} could read {kind.__name__} from {' or '.join(map(repr, writers))}: "
                    f'choose with source = "{writers[0]}"'
                )
        faults += _source_faults(layers, label)
    faults += _ownership_faults(layers, inputs)
    if faults:
        raise WiringError("\n".join(faults))
    kinds: dict[tuple[str, str], list[type[Message]]] = {}
    for (reader, kind), writers in links.items():
        for writer in writers:
            kinds.setdefault((writer, reader), []).append(kind)
    return [Channel(writer, reader, tuple(carried)) for (writer, reader), carried in kinds.items()]


def _sources(layer: Layer) -> list[str]:
    return [layer.source] if isinstance(layer.source, str) else layer.source


def _writers(
    layers: Mapping[str, Layer], reader: str, kind: type[Message], links: _Links
) -> list[str]:
    """Those named as a source; or else the end of the chain of writers that run before the reader."""
    order = run_order(layers)
    writers = [label for label in order if label != reader and kind in layers[label].ports().writes]
    if named := [label for label in writers if label in _sources(layers[reader])]:
        return named
    if kind is Move:
        return writers
    earlier = [label for label in writers if order.index(label) < order.index(reader)]
    relayed = {upstream for label in earlier for upstream in links.get((label, kind), ())}
    ports = layers[reader].ports()
    heads_chain = (
        kind in ports.may_read and kind in ports.writes
    )  # It must not hear its own message come back.
    return [label for label in earlier if label not in relayed] or ([] if heads_chain else writers)


def _declaration_faults(label: str, layer: Layer) -> Iterator[str]:
    if layer.stage not in STAGES:
        yield f"{label!r}: {unknown('stage', str(layer.stage), STAGES)}"
    if type(layer).step is Layer.step:
        yield f"{label!r}: {type(layer).__name__} needs a method step(self, inbox)"
    for port, kinds in vars(layer.ports()).items():
        if not isinstance(kinds, tuple) or not all(
            isinstance(k, type) and issubclass(k, Message) for k in kinds
        ):
            yield f"{label!r}: `{port}` must be a tuple of message types, such as (rl.Measurement,)"


def _source_faults(layers: Mapping[str, Layer], label: str) -> Iterator[str]:
    ports = layers[label].ports()
    wanted = ports.reads + ports.may_read
    for source in _sources(layers[label]):
        if source not in layers:
            yield f"{label!r}: {unknown('source', source, layers)}"
        elif not set(wanted) & set(written := layers[source].ports().writes):
            yield (
                f"{label!r} reads {', '.join(kind.__name__ for kind in wanted)}, but its source {source!r} "
                f"writes {', '.join(kind.__name__ for kind in written)}: name another source"
            )


def _ownership_faults(layers: Mapping[str, Layer], inputs: Sequence[str]) -> Iterator[str]:
    owners: dict[str, str] = {}
    for label, layer in layers.items():
        yield from (
            f"{label!r}: {unknown('input', n, inputs)}"
            for n in layer.inputs or ()
            if n not in inputs
        )
        if Move not in layer.ports().writes:
            continue
        clashes: dict[str, list[str]] = {}
        for name in inputs if layer.inputs is None else layer.inputs:
            if owners.setdefault(name, label) != label:
                clashes.setdefault(owners[name], []).append(name)
        for other, names in clashes.items():
            yield f"{other!r} and {label!r} both write {', '.join(names)}: give each its own `inputs`"

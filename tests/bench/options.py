"""The benchmark's command line."""
import argparse
import itertools

from bench import contenders, machine, report
from bench.failover.cases import EVENTS
from bench.loads import COMMANDS, Load
from bench.moves import cases
from bench.moves.clusters import HALF
from bench.native.cases import PARTS as NATIVE_PARTS
from support.programs import RELEASE_BUILD

STANDARD = {"keyway": lambda: contenders.Keyway("keyway", RELEASE_BUILD / "bin/keyway-proxy"),
            "twemproxy": lambda: contenders.Twemproxy("twemproxy", "nutcracker"),
            "direct": contenders.Direct}
SPARE_DESCRIPTORS = 100
PARTS = ("moves", "failover", "native", "measuring")  # beside the loads


def _positive(kind):
    def positive(text):
        if not 0 < kind(text) < float("inf"):
            raise argparse.ArgumentTypeError(f"{text} is not a number above 0")
        return kind(text)
    return positive


def _parser():
    parser = argparse.ArgumentParser(
        prog="bench", description="Compares the proxy with its peers, moves and nodes with "
        "those of a Redis Cluster, and failover with that and Sentinel's, and prints Markdown. "
        "The exit status is 1 if a run failed; a missed target is only reported.")
    add = parser.add_argument
    count = _positive(int)
    add("--headline", action="store_true", help="only the loads that have a target for speed")
    add("--command", nargs="+", type=str.upper, choices=COMMANDS, help="only these loads")
    add("--size", nargs="+", type=count, default=[64, 16384], help="bytes in a value: %(default)s")
    add("--clients", nargs="+", type=count, default=[1, 50, 500], help="%(default)s")
    add("--pipeline", nargs="+", type=count, default=[1, 16], help="%(default)s")
    add("--rounds", type=count, default=5, help="runs of each load on each contender: %(default)s")
    add("--seconds", type=_positive(float), default=0.8, help="length of a run: %(default)s")
    add("--idle-clients", type=int, metavar="N",
        help=f"{report.IDLE_CLIENTS}, or 0 for none, the default with --headline or --command")
    add("--peer", action="append", default=[], metavar=f"'{contenders.PEER_FORM}'",
        help=f"another proxy; KIND is one of {', '.join(contenders.KINDS)}")
    add("--without", nargs="+", choices=STANDARD, default=[], help="leave these out")
    add("--baseline", metavar="LABEL",
        help=f"what the tables' ratios are to: {report.REFERENCE}, or direct for loads it lacks")
    add("--generators", type=count, metavar="N",
        help=f"processes of load: one for each spare core, up to {machine.MOST_GENERATORS}")
    add("--moves", action=argparse.BooleanOptionalAction,
        help="only the moves of slots, or none; --headline and --command also leave them out")
    add("--move-slots", type=count, default=cases.FULL_SLOTS, metavar="N", help="%(default)s")
    add("--move-keys", type=count, default=cases.FULL_KEYS, metavar="N",
        help="small keys on the source: %(default)s, and ten times as many")
    add("--move-fields", type=count, default=cases.FULL_FIELDS, metavar="N",
        help="of the big hash: %(default)s, and a tenth as many")
    add("--move-rounds", type=count, default=3, metavar="N", help="%(default)s")
    add("--failover", action=argparse.BooleanOptionalAction,
        help="only failover, or none, as with --moves; --rounds and --seconds apply to its loads")
    add("--failover-rounds", type=count, default=3, metavar="N", help="%(default)s")
    add("--failover-events", nargs="+", choices=EVENTS, default=list(EVENTS), help="only these")
    add("--failover-peers", action=argparse.BooleanOptionalAction, default=True,
        help="Sentinel and Redis Cluster, which take a minute")
    add("--down-after-ms", type=count, metavar="N",
        help="the silence that counts as a master's death, in place of each system's default")
    add("--native", action=argparse.BooleanOptionalAction,
        help="only native mode and the switch to it, or neither, as with --failover")
    add("--native-parts", nargs="+", choices=NATIVE_PARTS, default=NATIVE_PARTS, help="only these")
    add("--native-rounds", type=count, default=5, metavar="N",
        help="of healing and of switching: %(default)s")
    add("--switch-keys", type=count, default=100_000, metavar="N",
        help="%(default)s, and ten times as many")
    add("--measuring", action=argparse.BooleanOptionalAction,
        help="only what the proxy's metrics cost, or not that, as with --failover")
    add("--unmeasured", metavar="PATH",
        help="a keyway-proxy built with -DKEYWAY_UNMEASURED, which that needs; make bench gives it")
    add("--json", type=argparse.FileType("w"), metavar="FILE", help="also write every sample here")
    return parser


def _add_contenders(options):
    chosen = [make() for label, make in STANDARD.items() if label not in options.without]
    for text in options.peer:
        chosen.append(contenders.parse_peer(text, [contender.label for contender in chosen]))
    labels = [contender.label for contender in chosen]
    if not labels:
        raise ValueError("--without leaves nothing to measure")
    if not options.baseline:
        options.baseline = report.REFERENCE if report.REFERENCE in labels else labels[0]
    if options.baseline not in labels:
        raise ValueError(f"--baseline must be one of {', '.join(labels)}")
    options.contenders = chosen


def _add_loads(options):
    matrix = itertools.product(options.size, options.command or COMMANDS, options.clients,
                               options.pipeline)
    loads = dict.fromkeys(Load(command, size, *rest) for size, command, *rest in matrix)
    options.loads = [load for load in loads if load in report.TARGET_LOADS or not options.headline]
    if not options.loads:
        raise ValueError("the filters leave none of the loads of --headline")
    if options.idle_clients is None:
        options.idle_clients = 0 if options.headline or options.command else report.IDLE_CLIENTS
    if options.idle_clients < 0 or options.idle_clients == 1:
        raise ValueError("--idle-clients must be 0, or 2 or more")


def _choose_parts(options):
    """Returns whether the loads are to run."""
    is_filtered = options.headline or options.command
    named = [part for part in PARTS if getattr(options, part)]
    if named and is_filtered:
        raise ValueError(f"--{named[0]} runs none of the proxies' loads, so it does not go with "
                         "--headline or --command")
    if not options.unmeasured:
        if options.measuring:
            raise ValueError("--measuring needs --unmeasured; run it by make bench")
        options.measuring = False
    else:
        options.unmeasured = contenders.Keyway("unmeasured", options.unmeasured)
    for part in PARTS:
        if getattr(options, part) is None:
            setattr(options, part, not is_filtered and not named)
    return not named


def _check_moves(options):
    if options.move_slots >= HALF:
        raise ValueError(f"--move-slots must be under the {HALF} that the source has")
    if options.move_fields < cases.SCALE:
        raise ValueError(f"--move-fields must be {cases.SCALE} or more")


def parse(descriptor_limit):
    """The options, with `contenders` and `loads` worked out from them."""
    parser = _parser()
    options = parser.parse_args()
    try:
        _check_moves(options)
        if not _choose_parts(options):
            options.contenders, options.loads = [], []
            return options
        _add_contenders(options)
        _add_loads(options)
    except ValueError as error:
        parser.error(str(error))
    needed = max(options.idle_clients, *(load.connections() for load in options.loads))
    if needed + SPARE_DESCRIPTORS > descriptor_limit:
        parser.error(f"{needed} clients need more than the {descriptor_limit} open files allowed; "
                     "raise ulimit -Hn, or lower --idle-clients or --clients")
    return options

"""Hunt for false bounds in random problems whose truth is known. See docs/hunt.md."""

import argparse
import sys
import time
from collections import Counter, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from math import inf
from pathlib import Path
from textwrap import shorten

from hunt import cases, faults
from hunt.cases import FAILURES
from hunt.script import script
from hunt.workers import Worker
from tqdm import tqdm


def parse(arguments, methods):
    def count(text):
        if not text.isdigit() or not int(text):
            raise argparse.ArgumentTypeError(f"{text!r} is no positive integer")
        return int(text)

    def entry(text):
        name, given, number = text.partition("=")
        if name not in methods:
            raise argparse.ArgumentTypeError(f"{name!r} is none of {', '.join(methods)}")
        return name, count(number) if given else None

    def share(text):
        if not 0 <= float(text) <= 1:
            raise argparse.ArgumentTypeError(f"{text!r} is not between 0 and 1")
        return float(text)

    parser = argparse.ArgumentParser("scripts/hunt", description=__doc__)
    add = parser.add_argument
    add("methods", nargs="*", type=entry, metavar="METHOD[=COUNT]", help=f"of {', '.join(methods)}; by default all")
    add("--count", type=count, default=100, help="problems for each method without a count of its own (100)")
    add("--seed", type=int, default=0, help="another seed gives other problems (0)")
    add("--jobs", type=count, default=1, help="processes at a time (1)")
    add("--minutes", type=float, default=inf, help="start no problem after this time, and report those so far")
    add("--two-ranks", type=share, default=0.05, metavar="SHARE", help="of the problems that can run under MPI (0.05)")
    add("--shrink", type=count, default=3, metavar="COUNT", help="failures of each method to shrink and print (3)")
    add("--save", type=Path, metavar="FOLDER", help="write their scripts there instead")
    add("--faults", action="store_true", help="plant faults in a copy of fe_sos, and show that the hunt catches each")
    options = parser.parse_args(arguments)
    options.counts = {
        name: number or options.count for name, number in options.methods or dict.fromkeys(methods).items()
    }
    return options


def main(arguments):
    options = parse(arguments, cases.METHODS)
    if options.faults:
        return int(not faults.all_caught(options.seed, options.counts, options.jobs))
    drawn = [
        cases.draw(options.seed, method, number, options.two_ranks)
        for method, count in options.counts.items()
        for number in range(count)
    ]
    drawn.sort(key=lambda case: case.number / options.counts[case.method])  # so an early end cuts all methods alike
    found = hunt(drawn, options.jobs, time.monotonic() + 60 * options.minutes)
    failures = [(case, outcome) for case, outcome in found if outcome.verdict in FAILURES]
    print(table(found), flush=True)
    for method in options.counts:
        explain([pair for pair in failures if pair[0].method == method][: options.shrink], options.save)
    return int(bool(failures))


def hunt(drawn, jobs, deadline):
    """Each case with its outcome. Ranks spin while they wait, so the cases on two come last, with half the jobs."""

    def work(ranks):
        with Worker(ranks) as run, suppress(IndexError):
            while time.monotonic() < deadline and (case := waiting.popleft()):
                outcome = run(case)
                found.append((case, outcome))
                bar.update()
                if outcome.verdict in FAILURES:
                    bar.write(f"{outcome.verdict}: {case}: {outcome.detail.strip().splitlines()[-1]}", sys.stderr)

    found = []
    with tqdm(total=len(drawn), disable=None, leave=False) as bar:
        for ranks in (1, 2):
            waiting = deque(case for case in drawn if case.ranks == ranks)
            with ThreadPoolExecutor(jobs) as pool:
                try:
                    list(pool.map(work, [ranks] * max(jobs // ranks, 1)))
                finally:
                    waiting.clear()  # after Ctrl-C, the threads end with their present cases
    return sorted(found, key=lambda pair: (pair[0].ranks, pair[0].number))


def table(found):
    """In Markdown, and below it the commonest reasons for a refusal."""
    lines = [
        "| method | problems | on two ranks | false | crashes and hangs | refusals | certified | CPU, s |",
        "|---|---|---|---|---|---|---|---|",
    ]
    for method in (*cases.METHODS, "all"):
        if own := [(case, outcome) for case, outcome in found if method in (case.method, "all")]:
            tally, parallel = Counter(outcome.verdict for _, outcome in own), sum(case.ranks > 1 for case, _ in own)
            counts = [len(own), parallel, tally["false"], tally["crash"] + tally["hang"], tally["refused"]]
            share, seconds = tally["certified"] / len(own), sum(outcome.seconds for _, outcome in own)
            lines.append(f"| {method} | {' | '.join(map(str, counts))} | {share:.0%} | {seconds:.0f} |")
    reasons = Counter(f"{c.method}: {shorten(o.detail, 100)}" for c, o in found if o.verdict == "refused")
    return "\n".join([*lines, "", *(f"{count} refused by {reason}" for reason, count in reasons.most_common(10))])


def explain(failures, folder):
    """Shrink each failure, and print or save its script."""
    for ranks in (1, 2):
        with Worker(ranks) as run:
            for case, outcome in (cases.shrink(*pair, run) for pair in failures if pair[0].ranks == ranks):
                text = script(case, f"{outcome.verdict}: {outcome.detail}")
                if folder:
                    folder.mkdir(parents=True, exist_ok=True)
                    (path := folder / f"{case.method}_{case.number}.py").write_text(text)
                print(f"{path}: {case.arguments}" if folder else text, flush=True)

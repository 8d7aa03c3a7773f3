"""Print the bracket that a certificate proves. The exit status is 1 if the file is refused."""

import argparse
import sys
from decimal import Context, Decimal
from fractions import Fraction

from . import Invalid, read


def _outward(bound: Fraction | float, rounding: str) -> str:
    if isinstance(bound, float):
        return str(bound)
    return f"{Context(17, rounding).divide(Decimal(bound.numerator), Decimal(bound.denominator)):g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="written by certificate=...")
    path = parser.parse_args().file
    try:
        lower, upper = read(path).check()
    except Invalid as error:
        sys.exit(f"{path} is refused. {error}")
    print(f"lower bound {_outward(lower, 'ROUND_FLOOR')}\nupper bound {_outward(upper, 'ROUND_CEILING')}")


if __name__ == "__main__":
    main()

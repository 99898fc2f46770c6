"""Redraw every numerical figure of the paper, and tabulate its numbers beside jtr's."""

import jax

from experiments._report import OUTPUT, parser, table, write_section
from experiments.paper import greedy, real_shifts
from experiments.paper._common import load_runs


def main() -> None:
    folder = parser(__doc__).parse_args().data
    jax.config.update("jax_enable_x64", True)
    runs, source = load_runs(folder)
    iterations = [*greedy.acoustics(runs["acoustics"]), *greedy.burgers(runs["burgers"])]
    real_shifts.variable_speed()
    modes = [
        *real_shifts.homogeneous(runs["acoustics"]),
        *real_shifts.two_media(runs["two media"]),
    ]
    parts = [
        "## The paper's figures",
        "`python -m experiments.paper` draws Figures 2 to 12 into `experiments/output/paper/`; "
        "Figure 1 is a sketch. The paper does not give its initial data, so its numbers come from "
        f"similar runs, not the same ones. Ours come from {source}, in float64.",
        "The greedy algorithm. The paper's variant is "
        '`pivot_rule="paper", penalty=jtr.Penalty()`, and POD has one mode for each iteration.',
        table(
            ("figure", "quantity", "paper", "its variant here", "jtr's default", "POD"), iterations
        ),
        "Reversal, then SVD, of the characteristic variables r₁ (leftward) and r₂ (rightward). The "
        "paper prints a rule with squared singular values, but its counts are closer to plain "
        "sums. In two media the operator is `VariableSpeed` and the pivots follow the γ = 0.15 "
        "rule; the paper's caption gives 5 and 7 modes, and its text 7 and 5.",
        table(("figure", "quantity", "paper", "`reversed_pod`", "POD"), modes),
    ]
    write_section("paper", "\n\n".join(parts))
    print(f"The pictures are in {OUTPUT / 'paper'}.")


if __name__ == "__main__":
    main()

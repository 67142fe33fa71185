"""Print our simulated figures beside the tables of each paper. Each paper's own script takes options."""

import argparse

from benchmarks import additive_tables, ando_bai_tables, cattaneo_tables, chen_tables, huang_tables

PAPERS = {
    'Chen, "Robust Estimation of Conditional Factor Models"': chen_tables.main,
    'Ma, Linton and Gao, "Estimation and Inference in Semiparametric Quantile Factor Models"': additive_tables.main,
    'Huang, "Composite Quantile Factor Model"': huang_tables.main,
    'Ando and Bai, "Quantile Co-Movement in Financial Markets"': ando_bai_tables.main,
    'Cattaneo, Crump, Farrell and Schaumburg, "Characteristic-Sorted Portfolios"': cattaneo_tables.main,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, help="of each row of errors, in place of each script's default")
    replications = parser.parse_args().replications
    for title, print_tables in PAPERS.items():
        print(f"\n{title}\n", flush=True)
        print_tables([] if replications is None else ["--replications", str(replications)])


if __name__ == "__main__":
    main()

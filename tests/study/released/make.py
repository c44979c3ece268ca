"""Write study.tar.gz: a tiny study and its MLflow store. Run it in a checkout of version 0.1."""

import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path

HERE = Path(__file__).parent
KEPT = ("out/cases", "out/runs.csv", "out/mlflow.logged", "store/mlflow.db", "store/artifacts")
# The store holds absolute paths, so whoever unpacks it puts their own folder in place of this.
FOLDER = "file:///FOLDER"


def anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo:
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main() -> None:
    command = [sys.executable, "-m", "snakemake", "--cores", "1"]
    subprocess.run([*command, "--configfile", HERE / "config.yaml"], check=True)
    with closing(sqlite3.connect("store/mlflow.db", isolation_level=None)) as store:
        for table, column in (("runs", "artifact_uri"), ("experiments", "artifact_location")):
            for old in (Path.cwd().as_uri(), str(Path.cwd())):
                change = f"update {table} set {column} = replace({column}, ?, ?)"
                store.execute(change, (old, FOLDER))
        store.execute("vacuum")
    with tarfile.open(HERE / "study.tar.gz", "w:gz") as archive:
        for path in KEPT:
            archive.add(path, filter=anonymous)


if __name__ == "__main__":
    main()

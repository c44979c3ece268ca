#!/usr/bin/env bash
# Run the quick study locally and through a real one-node Slurm, cancel one of its jobs, and check
# that the tables are the same. Arguments go to both invocations of Snakemake.
#
# It needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. The daemons live
# in network and mount namespaces of their own, so a Slurm that the machine has is not touched.
set -euo pipefail

if [ "${LANOLEM_IN_NAMESPACE:-}" != 1 ]; then
    for program in slurmctld slurmd sbatch munged ip unshare; do
        command -v "$program" >/dev/null || {
            echo "$program is missing: apt-get install slurmctld slurmd slurm-client munge iproute2" >&2
            exit 2
        }
    done
    LANOLEM_IN_NAMESPACE=1 exec unshare --net --mount bash "$0" "$@"
fi

cd "$(dirname "$0")/../.."
out=results/slurm-proof
state=$(mktemp -d)
host=$(hostname --short)
started=()
finish() {
    [ -z "${workflow:-}" ] || kill -KILL -- "-$workflow" 2>/dev/null || true
    # Jobs can end only while the daemons are up.
    scancel --me 2>/dev/null || true
    for _ in $(seq 60); do
        [ -n "$(squeue --noheader 2>/dev/null)" ] || break
        sleep 1
    done
    kill "${started[@]}" 2>/dev/null || true
    wait
    rm -rf "$state"
}

start_slurm() {
    ip link set lo up
    ip address add 127.0.0.2/8 dev lo # With 127.0.0.1 alone, name look-ups see no IPv4 at all.
    chmod 755 "$state"
    mkdir "$state"/{etc,controller,spool}
    cat >"$state/etc/slurm.conf" <<CONF
ClusterName=proof
SlurmctldHost=$host(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=$host Default=YES State=UP
CONF
    # SLURM_CONF would not do: the job-step plugin strips it.
    mount --bind "$state/etc" /etc/slurm
    unset SLURM_CONF
    trap finish EXIT
    mungekey --create --keyfile "$state/munge.key"
    munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
        --pid-file "$state/munged.pid" --seed-file "$state/munged.seed" 2>"$out/munged.log" &
    started+=($!)
    wait_for "munged" test -S "$state/munge.socket"
    slurmctld -D &>"$out/slurmctld.log" &
    started+=($!)
    slurmd -D &>"$out/slurmd.log" &
    started+=($!)
    wait_for "an idle node" sh -c 'sinfo --noheader --format %t 2>/dev/null | grep -qx idle'
}

wait_for() {
    local what=$1
    shift
    for _ in $(seq 1500); do
        "$@" && return
        sleep 0.2
    done
    echo "Gave up waiting for $what. The logs are in $out." >&2
    exit 1
}

study() {
    local name=$1
    shift
    cat >"$out/$name.yaml" <<CONFIG
results: $out/$name
mlflow: {tracking_uri: "sqlite:///$out/mlflow.db", experiment: $name}
CONFIG
    snakemake --configfile config/quick.yaml "$out/$name.yaml" "$@" &>"$out/$name.log" || {
        echo "The $name study failed: see $out/$name.log." >&2
        return 1
    }
}

# Once a fit's log exists, the data are there and a group of fits is part-way through.
cancel_a_fit() {
    [ -n "$(find "$out/slurm/logs/fit" -name '*.log' 2>/dev/null)" ] || return 1
    cancelled=$(squeue --noheader --states RUNNING --format %i | head -n 1)
    [ -n "$cancelled" ] && scancel "$cancelled"
}

rm -rf "$out"
mkdir -p "$out"
start_slurm
set -m # The workflow gets a process group, so that it can be ended whole.
# This Slurm keeps no accounts, so Snakemake must ask squeue.
study slurm --profile profiles/slurm --slurm-status-command squeue \
    --slurm-init-seconds-before-status-checks 3 --seconds-between-status-checks 3 "$@" </dev/null &
workflow=$!
set +m
wait_for "a running fit" cancel_a_fit
wait "$workflow"
workflow=

states=$(squeue --noheader --states all --format %T)
grep -qx CANCELLED <<<"$states" || {
    echo "Job $cancelled ended before it could be cancelled. Run the proof again." >&2
    exit 1
}
grep "^Logged 0 of" "$out/slurm/logs/log_runs.log" || {
    echo "The parts left runs for the end: see $out/slurm/logs/log_part." >&2
    exit 1
}
study local --cores 2 "$@"
diff --recursive "$out/local/tables" "$out/slurm/tables"
python - "$out" <<'PYTHON'
import sys

from pandas.testing import assert_frame_equal

from lanolem.study.scoring.runs import read_runs

local, slurm = (read_runs(f"{sys.argv[1]}/{name}/runs.csv") for name in ("local", "slurm"))
aside = ["fit_seconds", "commit"]
assert_frame_equal(local.drop(columns=aside), slurm.drop(columns=aside), check_exact=True)
print(f"All {len(local)} runs and every table are the same through Slurm, timings aside.")
PYTHON
echo "$(wc -l <<<"$states") submissions; job $cancelled was cancelled, and Snakemake repeated it."

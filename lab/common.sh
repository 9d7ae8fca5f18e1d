# What the scripts that run inside `net` share.
set -euo pipefail

die() { echo "${0##*/}: $*" >&2; exit 2; }

[[ ${NFS_LAB_NET:-} == "$(readlink /proc/self/ns/net)" ]] || die "run this inside lab/net"

# boot N KERNEL_ARGUMENTS [QEMU_ARGUMENT...]: boots Linux on tapN, prints its console, and returns
# the status that it gives in a line "guest-exit=STATUS", or 125 if it gives none.
boot() {
  local n=$1 arguments=$2 khz timers line status=125
  shift 2
  [[ $n == [234] ]] || die "a guest's number is 2, 3 or 4"
  source "$(dirname "${BASH_SOURCE[0]}")/kernel.sh"
  [[ -f $kernel ]] || die "no guest kernel $kernel: run lab/setup first"
  # On a busy machine the guest's own measurement of its timers gives a panic or a clock at the wrong rate.
  khz=$(awk '$1 == "bogomips" { printf "%d", $3 * 500; exit }' /proc/cpuinfo)
  timers="no_timer_check nolapic_timer tsc=reliable tsc_early_khz=$khz"
  while IFS= read -r line; do
    line=${line%$'\r'}
    if [[ $line =~ ^(.*)guest-exit=([0-9]+)$ ]]; then
      printf %s "${BASH_REMATCH[1]}"
      status=${BASH_REMATCH[2]}
    else
      printf '%s\n' "$line"
    fi
  done < <(qemu-system-x86_64 -accel tcg -cpu max -m 1024 -display none -monitor none -serial stdio -no-reboot \
    -kernel "$kernel" -append "console=ttyS0 panic=-1 reboot=t $timers $arguments" \
    -netdev "tap,id=lab,ifname=tap$n,script=no,downscript=no" \
    -device "virtio-net-pci,netdev=lab,romfile=,mac=52:54:00:00:00:0$n" "$@" </dev/null)
  return "$status"
}

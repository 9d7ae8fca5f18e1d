package main

import (
	"reflect"
	"strings"
	"testing"
)

func mountJobOf(args ...string) (*mountJob, error) {
	command, f := newMountCommand()
	if err := command.ParseFlags(args); err != nil {
		return nil, err
	}
	return f.job("server:/data", "/mnt")
}

func TestMountOptionsEqualFlags(t *testing.T) {
	for options, flags := range map[string]string{
		"defaults,_netdev,nofail,noauto,user=ann,x-systemd.idle-timeout=1min,noatime,rsize=8192,sec=krb5:sys,,": "",

		"ro,soft,allow_other":                  "--ro --soft --allow-other",
		"ro,rw,soft,hard,suid,nosuid":          "",
		"vers=3,udp":                           "--proto nfs3 --transport udp",
		"nfsvers=2,proto=tcp":                  "--proto nfs2 --transport tcp",
		"proto=snfs,proto=udp":                 "--proto snfs --transport udp",
		"timeo=10,retrans=4,soft":              "--soft --timeout 5s",
		"soft,timeo=10":                        "--soft --timeout 3s",
		"soft,timeout=9s,timeo=10":             "--soft --timeout 9s",
		"hard,timeo=10":                        "",
		"uid=7,write_delay=2s,cache-size=8M":   "--uid 7 --write-delay 2s --cache-size 8M",
		`recovery_dir="/a,b",background`:       "--recovery-dir /a,b --background",
		"unheard,bg,noac,sloppy,lease-term=5s": "--lease-term 5s",
	} {
		got, err := mountJobOf("-o", options)
		want, flagsErr := mountJobOf(strings.Fields(flags)...)
		if err != nil || flagsErr != nil {
			t.Fatalf("-o %s: %v; %s: %v", options, err, flags, flagsErr)
		}
		if len(got.mount.Kernel) == 0 {
			got.mount.Kernel = nil
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("-o %s gives %+v, want %+v", options, got, want)
		}
	}
}

func TestMountOptionsWithoutFlags(t *testing.T) {
	job, err := mountJobOf("-o", "port=20490,suid,dev,noexec", "-o", "nodev,sync")
	if err != nil {
		t.Fatal(err)
	}
	if job.url != "nfs://server:20490/data" || job.mount.Source != "server:/data" || strings.Join(job.mount.Kernel, ",") != "suid,noexec,sync" {
		t.Errorf("got %+v", job)
	}
}

func TestBadMountOptions(t *testing.T) {
	for args, want := range map[string]string{
		"-o ro,unheard":       `"unheard": it is not known`,
		"-o options=ro":       "not known",
		"-o noatime=1":        "not known",
		"-o bg":               "nofail",
		"-so vers=4.2":        "choose 2 or 3",
		"-so sec=krb5":        "only sec=sys",
		"-so remount":         "mount it again",
		"-o proto=rdma":       "choose one of",
		"-o port=65536":       "from 0 to 65535",
		"-o timeo=0":          "from 1 to 65535",
		"-o uid":              "needs a value",
		"-o lease_term=2m":    "from 1s to 1m",
		`-o recovery_dir="/a`: "not closed",
	} {
		if _, err := mountJobOf(strings.Fields(args)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}

func TestHelperStatuses(t *testing.T) {
	for args, want := range map[string]int{
		"server:/data /nowhere -f -n -s -o rw,unheard": 0,
		"server:/data /nowhere -f -o unheard":          1,
		"server:/data /nowhere -N /proc/1/ns/mnt":      1,
		"server:/data /nowhere":                        32,
	} {
		var output strings.Builder
		if got := runHelper(mountHelper(), strings.Fields(args), &output, &output); got != want {
			t.Errorf("%s: status %d, want %d: %s", args, got, want, &output)
		}
	}
}

func FuzzMountOptions(f *testing.F) {
	f.Add(`ro,vers=3,soft,timeo=65535,retrans=65535,port=1,suid,x-a=b,recovery_dir="a,b",sloppy,what`)
	f.Fuzz(func(t *testing.T, list string) {
		job, err := mountJobOf("-o", list)
		if err != nil {
			return
		}
		if job.client.Timeout <= 0 || job.client.WriteDelay <= 0 {
			t.Errorf("accepted %+v", job.client)
		}
		for _, option := range job.mount.Kernel {
			if _, known := kernelOptions[option]; !known {
				t.Errorf("%q would reach the kernel", option)
			}
		}
	})
}

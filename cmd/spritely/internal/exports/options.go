package exports

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// options is the state that a list of options builds up. Later options win.
type options struct {
	readWrite, async, secure, noRootSquash, allSquash bool
	noReadDirPlus                                     bool
	anonUID, anonGID                                  optionalID
	fsid                                              string
}

type optionalID struct {
	value uint32
	set   bool
}

func (id optionalID) pointer() *uint32 {
	if !id.set {
		return nil
	}
	return &id.value
}

func (o options) rule(hosts string) Rule {
	return Rule{
		Hosts: hosts, ReadWrite: o.readWrite, Async: o.async, Secure: o.secure,
		NoRootSquash: o.noRootSquash, AllSquash: o.allSquash,
		AnonUID: o.anonUID.pointer(), AnonGID: o.anonGID.pointer(), NoReadDirPlus: o.noReadDirPlus,
	}
}

var flags = map[string]func(*options){
	"ro":             func(o *options) { o.readWrite = false },
	"rw":             func(o *options) { o.readWrite = true },
	"sync":           func(o *options) { o.async = false },
	"async":          func(o *options) { o.async = true },
	"secure":         func(o *options) { o.secure = true },
	"insecure":       func(o *options) { o.secure = false },
	"root_squash":    func(o *options) { o.noRootSquash = false },
	"no_root_squash": func(o *options) { o.noRootSquash = true },
	"all_squash":     func(o *options) { o.allSquash = true },
	"no_all_squash":  func(o *options) { o.allSquash = false },
	"nordirplus":     func(o *options) { o.noReadDirPlus = true },
}

// harmless options tune the kernel server, concern services that are not
// offered, or ask for what happens anyway.
var harmless = []string{
	"subtree_check", "no_subtree_check", "wdelay", "no_wdelay", "hide", "nocrossmnt",
	"secure_locks", "insecure_locks", "auth_nlm", "no_auth_nlm", "acl", "no_acl",
	"no_pnfs", "xprtsec=none",
}

// unsupported says what to do about each option that cannot be honoured.
var unsupported = map[string]string{
	"crossmnt":       "export each mounted file system on a line of its own",
	"nohide":         "have clients mount each file system separately",
	"mountpoint":     "check that the file system is mounted before starting the server",
	"mp":             "check that the file system is mounted before starting the server",
	"xprtsec":        "the server has no TLS",
	"refer":          "it needs NFSv4",
	"replicas":       "it needs NFSv4",
	"pnfs":           "it needs NFSv4",
	"security_label": "it needs NFSv4",
	"reexport":       "remove it",
}

// apply takes in a comma-separated list.
func (o *options) apply(list string) error {
	for option := range strings.SplitSeq(list, ",") {
		option = strings.TrimSpace(option)
		if option == "" || slices.Contains(harmless, option) {
			continue
		}
		if set := flags[option]; set != nil {
			set(o)
		} else if err := o.applyValue(option); err != nil {
			return err
		}
	}
	return nil
}

func (o *options) applyValue(option string) (err error) {
	name, value, _ := strings.Cut(option, "=")
	name, value = strings.TrimSpace(name), strings.TrimSpace(value)
	switch {
	case name == "anonuid":
		o.anonUID, err = parseID(name, value)
	case name == "anongid":
		o.anonGID, err = parseID(name, value)
	case name == "fsid":
		o.fsid, err = parseFSID(value)
	case name == "sec":
		flavours := strings.Split(value, ":")
		foreign := func(f string) bool { return f != "sys" && f != "none" }
		if !slices.Contains(flavours, "sys") || slices.ContainsFunc(flavours, foreign) {
			err = fmt.Errorf("option %q is not supported: the server offers only sec=sys", option)
		}
	case unsupported[name] != "":
		err = fmt.Errorf("option %q is not supported: %s", option, unsupported[name])
	case flags[strings.ToLower(option)] != nil:
		err = fmt.Errorf("unknown option %q: write it in lower case", option)
	default:
		err = fmt.Errorf("unknown option %q", option)
	}
	return err
}

// parseID accepts negative numbers too, as -2 is the traditional nobody. -1 is
// no identity: to chown it means "leave alone".
func parseID(name, value string) (optionalID, error) {
	n, err := strconv.ParseInt(value, 10, 64)
	if err != nil || n < math.MinInt32 || n == -1 || n >= math.MaxUint32 {
		return optionalID{}, fmt.Errorf("%s needs a number from 0 to 4294967294, not %q", name, value)
	}
	return optionalID{uint32(n), true}, nil
}

// parseFSID gives each value one spelling, so that handles outlive a change of spelling.
func parseFSID(value string) (string, error) {
	if value == "root" {
		return "0", nil
	}
	digits := strings.ToLower(strings.NewReplacer("-", "", ":", "").Replace(value))
	if len(digits) == 32 && strings.Trim(digits, "0123456789abcdef") == "" {
		return digits, nil
	}
	if n, err := strconv.ParseUint(value, 0, 32); err == nil {
		return strconv.FormatUint(n, 10), nil
	}
	return "", fmt.Errorf("fsid needs a number, a UUID or root, not %q", value)
}

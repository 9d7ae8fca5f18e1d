# Prints what a failed step said, without the tests that passed, and ends with the names of those that did not.
function keep(line) { kept[++count] = line; owner[count] = test }

/^=== (RUN|CONT|NAME|PAUSE) / { test = $3; next } # go test -v says whose the following lines are
/^ *--- (PASS|SKIP): / { passed[$3] = 1; test = ""; next }
/^(ok|\?) +\t/ || /^PASS$/ { next }
/^ *--- FAIL: / || /^FAIL\t/ || /^(panic|fatal error): / { test = ""; verdicts = verdicts $0 "\n" }
{ keep(substr($0, 1, 400)) }

END {
	for (i = 1; i <= count; i++) if (!(owner[i] in passed)) shown[++n] = kept[i]
	# The cause comes first in a test's log or a panic, and last in a build's.
	for (i = 1; i <= n; i++) {
		if (i <= 60 || i > n - 40) print shown[i]
		else if (i == 61) print "[" n - 100 " lines left out]"
	}
	if (n > 100) printf "%s", verdicts
}

/*
 * Spritely NFS: the procedures that it adds to NFS version 2 (RFC 1094).
 * The encoding is this project's own, not that of the 1989 implementation.
 * A plain NFS server answers them with PROC_UNAVAIL.
 *
 * A file's version is its ctime in microseconds.
 *
 * A client raises "sequence" for each call that has one, so that the server can
 * tell a call that was overtaken. One that makes a call at a time may send 0.
 */

const SNFS_FHSIZE = 32;
const SNFS_MAXDATA = 65536;
const SNFS_MAXREOPENS = 512;

/* A status is one of RFC 1094, or one of these. */
const SNFS_OK = 0;
const SNFS_EXPIRED = 500;	/* the open no longer stands */
const SNFS_TRYLATER = 501;	/* the server is recovering; call again */

/* The bits of a mode. */
const SNFS_READING = 1;
const SNFS_WRITING = 2;

/* These three are fhandle, timeval and fattr of RFC 1094. */
struct snfs_fh {
	opaque data[SNFS_FHSIZE];
};

struct snfs_time {
	unsigned seconds;
	unsigned microseconds;
};

struct snfs_fattr {
	unsigned type;
	unsigned mode;
	unsigned nlink;
	unsigned uid;
	unsigned gid;
	unsigned size;
	unsigned blocksize;
	unsigned rdev;
	unsigned blocks;
	unsigned fsid;
	unsigned fileid;
	snfs_time atime;
	snfs_time mtime;
	snfs_time ctime;
};

/*
 * A client that lets its session run out is fenced: READ, WRITE and SETATTR on a
 * file that it was caching get SNFS_EXPIRED until it opens or closes that file.
 */
struct snfs_session {
	unsigned hyper epoch;	/* changes when the server restarts */
	unsigned hyper id;	/* a new one in the same epoch: all opens are lost */
	unsigned term;		/* seconds from when the call was first sent; 0: do not cache */
};

struct snfs_openargs {
	snfs_fh file;
	unsigned mode;
	bool writeback_only;	/* only to deliver writes delayed under a lost open */
	unsigned sequence;
};

struct snfs_openok {
	bool cache_enabled;
	bool inconsistent;	/* a client fell silent and may have had delayed writes */
	unsigned hyper current_version;
	unsigned hyper previous_version;	/* before this call */
	snfs_session session;
	snfs_fattr attr;
};

union snfs_openres switch (unsigned status) {
case SNFS_OK:
	snfs_openok ok;
default:
	void;
};

struct snfs_closeargs {
	snfs_fh file;
	unsigned mode;		/* the uses that end */
	bool clean;		/* no delayed writes remain */
	unsigned sequence;
};

struct snfs_callbackargs {
	snfs_fh file;
	bool writeback;		/* send the delayed writes before answering */
	bool invalidate;	/* drop the cache, and cache no more */
	bool relinquish;	/* give the file back unless it is really open */
};

struct snfs_callbackres {
	unsigned still_open;	/* a mode: how the client's programs still use the file */
};

struct snfs_keepaliveok {
	snfs_session session;
	bool reopen;		/* the server has restarted and awaits this client */
};

union snfs_keepaliveres switch (unsigned status) {
case SNFS_OK:
	snfs_keepaliveok ok;
default:
	void;
};

struct snfs_openfile {
	snfs_fh file;
	unsigned mode;
};

struct snfs_reopenargs {
	snfs_fh file;		/* any handle that the client may use */
	snfs_openfile opens<SNFS_MAXREOPENS>;
	bool last;		/* ends the client's share of the grace period */
	unsigned sequence;
	unsigned hyper epoch;	/* of the run that it is meant for; another run only returns its session */
};

union snfs_reopenres switch (unsigned status) {
case SNFS_OK:
	snfs_session session;
default:
	void;
};

struct snfs_writebackargs {
	snfs_fh file;
	unsigned offset;
	unsigned sequence;
	opaque data<SNFS_MAXDATA>;
};

union snfs_attrres switch (unsigned status) {
case SNFS_OK:
	snfs_fattr attr;
default:
	void;
};

struct snfs_statusres {
	unsigned status;
};

program SNFS_PROGRAM {
	version SNFS_VERSION {
		/* Renews the session. Opening for writing makes a new version, unless writeback_only. */
		snfs_openres SNFSPROC_OPEN(snfs_openargs) = 18;

		snfs_statusres SNFSPROC_CLOSE(snfs_closeargs) = 19;

		/* From server to client, over the client's own socket. It may be repeated. */
		snfs_callbackres SNFSPROC_CALLBACK(snfs_callbackargs) = 20;

		/* Renews the session. The handle is any that the client may use. */
		snfs_keepaliveres SNFSPROC_KEEPALIVE(snfs_fh) = 21;

		/*
		 * SNFS_EXPIRED unless every open was restored. Only a client whose
		 * session has not run out on its own clock may list opens.
		 */
		snfs_reopenres SNFSPROC_REOPEN(snfs_reopenargs) = 22;

		/*
		 * A stable write. SNFS_EXPIRED unless the open that it was delayed
		 * under stands, and SNFS_TRYLATER while the server awaits the reopen.
		 */
		snfs_attrres SNFSPROC_WRITEBACK(snfs_writebackargs) = 23;

		/* Ends all of the caller's opens and NQNFS leases. The handle is as for KEEPALIVE. */
		snfs_statusres SNFSPROC_GOODBYE(snfs_fh) = 24;
	} = 2;
} = 100003;

/*
 * Spritely's own program, which has what its client needs beyond NQNFS
 * (nqnfs/nqnfs.x) and SNFS (snfs/snfs.x). It shares their socket, handles and
 * holders. A client finds it by calling STATUS; any other server refuses the call.
 */

const EXT_FHSIZE = 32;
const EXT_MAXDATA = 1048576;
const EXT_MAXHOLDER = 64;

/* A status is one of RFC 1094, or one of these. A failed reply is the status alone. */
const EXT_OK = 0;
const EXT_XDEV = 18;		/* which NFS version 2 and NQNFS send as ACCES */
const EXT_INVAL = 22;
const EXT_MLINK = 31;
const EXT_OPNOTSUPP = 45;	/* which they send as PERM */
const EXT_EXPIRED = 500;	/* the lease or open no longer stands */
const EXT_TRYLATER = 501;	/* the server is recovering; call again */

struct ext_fh {
	opaque data[EXT_FHSIZE];
};

/* These two are nq_time and nq_fattr of nqnfs.x. */
struct ext_time {
	unsigned seconds;
	unsigned nanoseconds;
};

struct ext_fattr {
	unsigned type;
	unsigned mode;
	unsigned nlink;
	unsigned uid;
	unsigned gid;
	unsigned hyper size;
	unsigned blocksize;
	unsigned rdev;
	unsigned hyper bytes;
	unsigned fsid;
	unsigned fileid;
	ext_time atime;
	ext_time mtime;
	ext_time ctime;
	unsigned flags;
	unsigned generation;
	unsigned hyper rev;
};

/* Why the caller's other calls wait. */
const EXT_NOT_WAITING = 0;
const EXT_FOR_RECOVERY = 1;	/* clients may still be caching on the word of the server's previous run */
const EXT_FOR_RECALL = 2;	/* another client has been asked for a file, and has not given it back */

struct ext_statusok {
	ext_time now;		/* on the clock that stamps the export's files */
	unsigned tick;		/* the nanoseconds by which a stamp may lag that clock */
	unsigned memory;	/* for how many milliseconds back the server would know a resent call */
	bool maps_users;	/* a new file may not show its maker as its owner */
	unsigned wait;
	unsigned seconds;	/* that the wait lasts, unless an answer or a write-back comes */
	string holder<EXT_MAXHOLDER>;	/* the address of the client that is waited for */
};

union ext_statusres switch (unsigned status) {
case EXT_OK:
	ext_statusok ok;
default:
	void;
};

/* OPEN has the layouts of snfs.x, which explains their fields. */
struct ext_openargs {
	ext_fh file;
	unsigned mode;
	bool writeback_only;
	unsigned sequence;
};

struct ext_session {
	unsigned hyper epoch;
	unsigned hyper id;
	unsigned term;
};

struct ext_time2 {
	unsigned seconds;
	unsigned microseconds;
};

struct ext_fattr2 {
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
	ext_time2 atime;
	ext_time2 mtime;
	ext_time2 ctime;
};

struct ext_openok {
	bool cache_enabled;
	bool inconsistent;
	unsigned hyper current_version;
	unsigned hyper previous_version;
	ext_session session;
	ext_fattr2 attr;
};

union ext_openres switch (unsigned status) {
case EXT_OK:
	ext_openok ok;
default:
	void;
};

struct ext_writebackargs {
	ext_fh file;
	bool session;		/* the file is held by an SNFS open, not by a lease */
	unsigned sequence;	/* as in snfs.x; under a lease, the xid orders the calls */
	unsigned hyper rev;	/* rev and size are those of the file that the data were written on */
	unsigned hyper size;
	ext_time mtime;		/* when the data were written, on the server's clock */
	unsigned hyper offset;
	opaque data<EXT_MAXDATA>;
};

struct ext_writebackok {
	bool changed;		/* the file is not as the caller thought, and the data do not count as written */
	unsigned hyper before;	/* the rev that the call found */
	unsigned duration;	/* the seconds for which a lease's write-backs may go on */
	ext_fattr attr;
};

union ext_writebackres switch (unsigned status) {
case EXT_OK:
	ext_writebackok ok;
default:
	void;
};

/* The bits of rights. */
const EXT_READ = 4;
const EXT_WRITE = 2;
const EXT_EXECUTE = 1;		/* or search */

union ext_accessres switch (unsigned status) {
case EXT_OK:
	unsigned rights;
default:
	void;
};

struct ext_explainargs {
	ext_fh file;		/* any in the export */
	unsigned xid;		/* of the call that failed */
};

struct ext_explainres {
	unsigned status;
};

program EXT_PROGRAM {
	version EXT_VERSION {
		void EXTPROC_NULL(void) = 0;

		/* It never waits. The handle is any in the export. */
		ext_statusres EXTPROC_STATUS(ext_fh) = 1;

		/* SNFS's OPEN, except that opening for writing leaves the version, and so the times, alone. */
		ext_openres EXTPROC_OPEN(ext_openargs) = 2;

		/*
		 * A stable write of delayed data, which keeps their mtime. EXT_EXPIRED
		 * unless the lease or open that they were delayed under stands. It is
		 * done only if rev and size are the file's, or if the caller's own
		 * write-back changed the file last. One with no data only extends a lease.
		 */
		ext_writebackres EXTPROC_WRITEBACK(ext_writebackargs) = 3;

		/* What the caller may open the object for. It recalls nothing. */
		ext_accessres EXTPROC_ACCESS(ext_fh) = 4;

		/*
		 * The true cause of a recent call of the caller's that NFS version 2 or
		 * NQNFS failed with PERM or ACCES. EXT_OK if there is nothing to add.
		 */
		ext_explainres EXTPROC_EXPLAIN(ext_explainargs) = 5;
	} = 1;
} = 0x20535052;

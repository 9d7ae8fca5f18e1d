/*
 * Not Quite NFS, version 1, as 4.4BSD-Lite has it. The layouts were checked
 * against its source, not against a running system.
 *
 * It is served on the port of NFS, with the handles of MOUNT version 1.
 */

const NQ_FHSIZE = 32;
const NQ_MAXNAME = 255;
const NQ_MAXPATH = 1024;
const NQ_MAXDATA = 1048576;	/* 32768 unless STATFS gives a larger tsize */

/* A status is one of RFC 1094, or one of these. A failed reply is the status alone. */
const NQ_OK = 0;
const NQ_EXPIRED = 500;		/* the lease has ended */
const NQ_TRYLATER = 501;	/* the server is recovering; call again */
const NQ_AUTHERR = 502;		/* never sent */

struct nq_fh {
	opaque data[NQ_FHSIZE];
};

typedef string nq_name<NQ_MAXNAME>;
typedef string nq_path<NQ_MAXPATH>;

const NQ_NONE = 0;
const NQ_READ = 1;
const NQ_WRITE = 2;

/* Asks for a lease on the call's first handle. */
union nq_request switch (unsigned type) {
case NQ_NONE:
	void;
default:
	unsigned duration;	/* seconds; at most 60 are granted */
};

struct nq_grant {
	bool cachable;
	unsigned duration;	/* from when the call was first sent */
	unsigned hyper rev;
};

/* The type repeats that of the request. */
union nq_lease switch (unsigned type) {
case NQ_NONE:
	void;
default:
	nq_grant grant;
};

struct nq_time {
	unsigned seconds;
	unsigned nanoseconds;
};

/* A FIFO is NQ_CHR with an rdev of all ones. A socket is NQ_NON. */
enum nq_ftype { NQ_NON = 0, NQ_REG = 1, NQ_DIR = 2, NQ_BLK = 3, NQ_CHR = 4, NQ_LNK = 5 };

struct nq_fattr {
	nq_ftype type;
	unsigned mode;		/* with the type bits */
	unsigned nlink;
	unsigned uid;
	unsigned gid;
	unsigned hyper size;
	unsigned blocksize;
	unsigned rdev;		/* major * 256 + minor */
	unsigned hyper bytes;	/* storage used */
	unsigned fsid;
	unsigned fileid;
	nq_time atime;
	nq_time mtime;
	nq_time ctime;
	unsigned flags;
	unsigned generation;
	unsigned hyper rev;	/* differs whenever the file has changed */
};

/* All ones leaves a field alone: in a time its seconds, in mode its low 16 bits. */
struct nq_sattr {
	unsigned mode;
	unsigned uid;
	unsigned gid;
	unsigned hyper size;
	nq_time atime;
	nq_time mtime;
	unsigned flags;
	unsigned rdev;
};

struct nq_where {
	nq_fh dir;
	nq_name name;
};

struct nq_fileargs {
	nq_request lease;
	nq_fh file;
};

struct nq_setattrargs {
	nq_request lease;
	nq_fh file;
	nq_sattr attr;
};

struct nq_lookupargs {
	nq_request lease;	/* on the directory */
	unsigned duration;	/* if not 0, asks for a read lease on the file found */
	nq_where where;
};

struct nq_readargs {
	nq_request lease;
	nq_fh file;
	unsigned hyper offset;
	unsigned count;
};

struct nq_writeargs {
	nq_request lease;
	nq_fh file;
	unsigned hyper offset;
	bool append;		/* ignore offset and write at the end */
	opaque data<NQ_MAXDATA>;
};

struct nq_createargs {
	nq_request lease;
	nq_where where;
	nq_sattr attr;
};

struct nq_removeargs {
	nq_request lease;
	nq_where where;
};

struct nq_renameargs {
	nq_request lease;
	nq_where from;
	nq_where to;
};

struct nq_linkargs {
	nq_request lease;
	nq_fh from;
	nq_where to;
};

struct nq_symlinkargs {
	nq_request lease;
	nq_where where;
	nq_path target;
	nq_sattr attr;
};

struct nq_readdirargs {
	nq_request lease;
	nq_fh dir;
	unsigned cookie;
	unsigned count;
};

struct nq_readdirlookargs {
	nq_request lease;
	nq_fh dir;
	unsigned cookie;
	unsigned count;
	unsigned duration;	/* if not 0, asks for a read lease on each entry */
};

struct nq_getleaseargs {
	nq_request lease;	/* normally NQ_NONE */
	nq_fh file;
	unsigned type;
	unsigned duration;
};

struct nq_accessargs {
	nq_request lease;
	nq_fh file;
	bool read;
	bool write;
	bool execute;
};

struct nq_attrok {
	nq_lease lease;
	nq_fattr attr;
};

struct nq_writeok {
	nq_lease lease;
	nq_fattr attr;
	unsigned hyper rev;	/* BSD sends garbage after SETATTR */
};

struct nq_lookupok {
	nq_lease lease;		/* on the directory */
	nq_lease filelease;
	nq_fh file;
	nq_fattr attr;
};

struct nq_createok {
	nq_lease lease;		/* on the directory */
	nq_fh file;
	nq_fattr attr;
};

struct nq_readlinkok {
	nq_lease lease;
	nq_path target;
};

struct nq_readok {
	nq_lease lease;
	nq_fattr attr;
	opaque data<NQ_MAXDATA>;
};

struct nq_entry {
	unsigned fileid;
	nq_name name;
	unsigned cookie;
	nq_entry *next;
};

struct nq_readdirok {
	nq_lease lease;
	nq_entry *entries;
	bool eof;
};

/* Where LOOKUP would fail, a Spritely server sends zeros before fileid. */
struct nq_lookentry {
	nq_grant grant;		/* a read lease; it means nothing if its duration is 0 */
	nq_fh file;
	nq_fattr attr;
	unsigned fileid;
	nq_name name;
	unsigned cookie;
	nq_lookentry *next;
};

struct nq_readdirlookok {
	nq_lease lease;
	nq_lookentry *entries;
	bool eof;
};

struct nq_statfsok {
	nq_lease lease;
	unsigned tsize;
	unsigned bsize;
	unsigned blocks;
	unsigned bfree;
	unsigned bavail;
	unsigned files;
	unsigned ffree;
};

struct nq_getleaseok {
	nq_lease lease;
	nq_grant grant;
	nq_fattr attr;
};

union nq_statusres switch (unsigned status) {
case NQ_OK:
	nq_lease lease;
default:
	void;
};

union nq_attrres switch (unsigned status) {
case NQ_OK:
	nq_attrok ok;
default:
	void;
};

union nq_writeres switch (unsigned status) {
case NQ_OK:
	nq_writeok ok;
default:
	void;
};

union nq_lookupres switch (unsigned status) {
case NQ_OK:
	nq_lookupok ok;
default:
	void;
};

union nq_createres switch (unsigned status) {
case NQ_OK:
	nq_createok ok;
default:
	void;
};

union nq_readlinkres switch (unsigned status) {
case NQ_OK:
	nq_readlinkok ok;
default:
	void;
};

union nq_readres switch (unsigned status) {
case NQ_OK:
	nq_readok ok;
default:
	void;
};

union nq_readdirres switch (unsigned status) {
case NQ_OK:
	nq_readdirok ok;
default:
	void;
};

union nq_readdirlookres switch (unsigned status) {
case NQ_OK:
	nq_readdirlookok ok;
default:
	void;
};

union nq_statfsres switch (unsigned status) {
case NQ_OK:
	nq_statfsok ok;
default:
	void;
};

union nq_getleaseres switch (unsigned status) {
case NQ_OK:
	nq_getleaseok ok;
default:
	void;
};

program NQNFS_PROGRAM {
	version NQNFS_VERSION {
		void NQPROC_NULL(void) = 0;
		nq_attrres NQPROC_GETATTR(nq_fileargs) = 1;
		nq_writeres NQPROC_SETATTR(nq_setattrargs) = 2;
		nq_lookupres NQPROC_LOOKUP(nq_lookupargs) = 4;
		nq_readlinkres NQPROC_READLINK(nq_fileargs) = 5;
		nq_readres NQPROC_READ(nq_readargs) = 6;
		nq_writeres NQPROC_WRITE(nq_writeargs) = 8;
		nq_createres NQPROC_CREATE(nq_createargs) = 9;
		nq_statusres NQPROC_REMOVE(nq_removeargs) = 10;
		nq_statusres NQPROC_RENAME(nq_renameargs) = 11;
		nq_statusres NQPROC_LINK(nq_linkargs) = 12;
		nq_statusres NQPROC_SYMLINK(nq_symlinkargs) = 13;
		nq_createres NQPROC_MKDIR(nq_createargs) = 14;
		nq_statusres NQPROC_RMDIR(nq_removeargs) = 15;
		nq_readdirres NQPROC_READDIR(nq_readdirargs) = 16;
		nq_statfsres NQPROC_STATFS(nq_fileargs) = 17;
		nq_readdirlookres NQPROC_READDIRLOOK(nq_readdirlookargs) = 18;
		nq_getleaseres NQPROC_GETLEASE(nq_getleaseargs) = 19;

		/*
		 * These two are never answered. The server sends EVICTED over the
		 * holder's own socket, with an AUTH_SYS credential. The holder writes
		 * back, drops its cache and sends VACATED.
		 */
		void NQPROC_VACATED(nq_fileargs) = 20;
		void NQPROC_EVICTED(nq_fh) = 21;

		nq_statusres NQPROC_ACCESS(nq_accessargs) = 22;
	} = 1;
} = 300105;

-- Teaches Wireshark NQNFS (nqnfs/nqnfs.x), the calls that Spritely NFS adds to NFS
-- version 2 (snfs/snfs.x), and Spritely's extension program
-- (internal/extension/extension.x). docs/capturing.md says how to install it.
--
-- Lua cannot add a program to Wireshark's RPC dissector. So that dissector finds
-- and reassembles the messages, and this postdissector decodes their bodies.

---@class Cursor
---@field tvb Tvb
---@field at integer
---@field limit integer
---@field summary string[] words for the Info column

---@alias Decoder fun(c: Cursor, tree: TreeItem): integer?
---@alias Procedure {[1]: string, [2]: Decoder?, [3]: Decoder?} name, arguments, results

local CUT_SHORT = {}

---@param c Cursor
---@param size integer
---@return integer offset of the bytes taken
local function skip(c, size)
  if size > c.limit - c.at then error(CUT_SHORT) end
  c.at = c.at + size
  return c.at - size
end

---@type fun(c: Cursor, size: integer): TvbRange
local function take(c, size) return c.tvb(skip(c, size), size) end

---@type fun(c: Cursor): integer
local function word(c) return take(c, 4):uint() end

--- Decodes its members in turn.
---@type fun(...: Decoder): Decoder
local function all(...)
  local members = { ... }
  return function(c, tree)
    for _, member in ipairs(members) do member(c, tree) end
  end
end

--- Decodes its members under a heading. They stay out of the Info column.
---@type fun(heading: string, ...: Decoder): Decoder
local function group(heading, ...)
  local members = all(...)
  return function(c, tree)
    local start, summary = c.at, c.summary
    local subtree = tree:add(c.tvb(start, math.min(4, c.limit - start)), heading)
    c.summary = {}
    members(c, subtree)
    c.summary = summary
    subtree:set_len(c.at - start)
  end
end

--- Decodes rest only if test's value is not zero.
---@type fun(test: Decoder, rest: Decoder): Decoder
local function unless_zero(test, rest)
  return function(c, tree)
    if test(c, tree) ~= 0 then rest(c, tree) end
  end
end

---@type fun(item: Decoder): Decoder
local function linked_list(item)
  return function(c, tree)
    while word(c) ~= 0 do item(c, tree) end
  end
end

---@type fun(count: Decoder, item: Decoder): Decoder
local function array(count, item)
  return function(c, tree)
    for _ = 1, count(c, tree) do item(c, tree) end
  end
end

local STATUSES = {
  [0] = "OK", [1] = "PERM", [2] = "NOENT", [5] = "IO", [6] = "NXIO", [13] = "ACCES", [17] = "EXIST",
  [18] = "XDEV", [19] = "NODEV", [20] = "NOTDIR", [21] = "ISDIR", [22] = "INVAL", [27] = "FBIG", [28] = "NOSPC",
  [30] = "ROFS", [31] = "MLINK", [45] = "OPNOTSUPP", [63] = "NAMETOOLONG", [66] = "NOTEMPTY", [69] = "DQUOT",
  [70] = "STALE", [99] = "WFLUSH", [500] = "EXPIRED", [501] = "TRYLATER", [502] = "AUTHERR",
}
local FILE_TYPES = { [0] = "NON", "REG", "DIR", "BLK", "CHR", "LNK" }
local MODES = { [0] = "NONE", "READING", "WRITING", "READING+WRITING" }

--- Returns a protocol, and the makers of its decoders. Each maker declares the
--- field PROTOCOL.NAME. With `brief`, the value also shows in the Info column.
---@param prefix string
---@param title string
---@return table
local function protocol(prefix, title)
  local p = { proto = Proto(prefix, title), label = prefix:upper(), fields = {} }

  ---@type fun(kind: string, name: string, ...: any): ProtoField
  local function declare(kind, name, ...)
    p.fields[name] = p.fields[name] or ProtoField[kind](prefix .. "." .. name, name:match("[^.]*$"), ...)
    return p.fields[name]
  end

  ---@type fun(field: ProtoField, name: string, brief: boolean?, names: string[]?): Decoder
  local function one_word(field, name, brief, names)
    return function(c, tree)
      local range = take(c, 4)
      local value = range:uint()
      tree:add(field, range)
      if brief then table.insert(c.summary, name .. "=" .. (names and names[value] or value)) end
      return value
    end
  end

  ---@type fun(name: string, brief: boolean?, names: string[]?): Decoder
  function p.uint(name, brief, names) return one_word(declare("uint32", name, base.DEC, names), name, brief, names) end

  ---@type fun(name: string): Decoder
  function p.octal(name) return one_word(declare("uint32", name, base.OCT), name) end

  ---@type fun(name: string): Decoder
  function p.hex(name) return one_word(declare("uint32", name, base.HEX), name) end

  ---@type fun(name: string, brief: boolean?): Decoder
  function p.bool(name, brief) return one_word(declare("bool", name), name, brief) end

  ---@type fun(name: string, brief: boolean?): Decoder
  function p.hyper(name, brief)
    local field = declare("uint64", name)
    return function(c, tree)
      local range = take(c, 8)
      tree:add(field, range)
      if brief then table.insert(c.summary, name .. "=" .. tostring(range:uint64())) end
    end
  end

  --- unit is the nanoseconds in one of the second word.
  ---@type fun(name: string, unit: integer): Decoder
  function p.time(name, unit)
    local field = declare("absolute_time", name, base.UTC)
    return function(c, tree)
      local range = take(c, 8)
      local seconds, nanoseconds = range(0, 4):uint(), range(4, 4):uint() * unit
      if seconds == 0xffffffff or nanoseconds >= 1e9 then
        tree:add(range, name .. ": not set")
      else
        tree:add(field, range, NSTime.new(seconds, nanoseconds))
      end
    end
  end

  ---@type fun(field: ProtoField, c: Cursor, tree: TreeItem, size: integer): TvbRange?
  local function padded(field, c, tree, size)
    if size == 0 then return nil end
    local range = take(c, size)
    tree:add(field, range)
    skip(c, -size % 4)
    return range
  end

  ---@type fun(name: string): Decoder
  function p.text(name)
    local field = declare("string", name, base.UNICODE)
    return function(c, tree)
      local size = word(c)
      if size == 0 then return end
      local range = take(c, size)
      local value = range:string(ENC_UTF_8)
      tree:add(field, range, value)
      skip(c, -size % 4)
      table.insert(c.summary, name .. "=" .. value:gsub("%c", "?"))
    end
  end

  local fh, data, length = declare("bytes", "fh"), declare("bytes", "data"), p.uint("length", true)
  ---@type Decoder
  function p.fh(c, tree) padded(fh, c, tree, 32) end
  ---@type Decoder
  function p.data(c, tree) padded(data, c, tree, length(c, tree)) end

  local status = p.uint("status", true, STATUSES)
  --- A reply that has members only on success.
  ---@type fun(...: Decoder): Decoder
  function p.result(...)
    local members = all(...)
    return function(c, tree)
      if status(c, tree) == 0 then members(c, tree) end
    end
  end

  --- Registers the fields, once all are declared.
  ---@param procedures table<integer, Procedure>
  function p.finish(procedures)
    local names, fields = {}, {}
    for number, procedure in pairs(procedures) do names[number] = procedure[1] end
    declare("uint32", "procedure", base.DEC, names)
    declare("bool", "reply")
    for _, field in pairs(p.fields) do table.insert(fields, field) end
    p.procedures, p.proto.fields = procedures, fields
    p.cut_short = ProtoExpert.new(prefix .. ".cut_short", "The message ends early", expert.group.MALFORMED, expert.severity.ERROR)
    p.proto.experts = { p.cut_short }
  end

  return p
end

-- The extension program shares these layouts with NQNFS and SNFS.

---@type fun(p: table): Decoder
local function nqnfs_attr(p)
  local uint, hyper = p.uint, p.hyper
  return group("Attributes",
    uint("attr.type", false, FILE_TYPES), p.octal("attr.mode"), uint("attr.nlink"), uint("attr.uid"), uint("attr.gid"),
    hyper("attr.size"), uint("attr.blocksize"), uint("attr.rdev"), hyper("attr.bytes"), uint("attr.fsid"),
    uint("attr.fileid"), p.time("attr.atime", 1), p.time("attr.mtime", 1), p.time("attr.ctime", 1),
    uint("attr.flags"), uint("attr.generation"), hyper("attr.rev"))
end

---@type fun(p: table, prefix: string): Decoder
local function nfs2_attr(p, prefix)
  local function uint(name, ...) return p.uint(prefix .. "." .. name, ...) end
  local function time(name) return p.time(prefix .. "." .. name, 1000) end
  return group("Attributes",
    uint("type", false, FILE_TYPES), p.octal(prefix .. ".mode"), uint("nlink"), uint("uid"), uint("gid"),
    uint("size"), uint("blocksize"), uint("rdev"), uint("blocks"), uint("fsid"),
    uint("fileid"), time("atime"), time("mtime"), time("ctime"))
end

---@type fun(p: table): Decoder
local function snfs_session(p)
  return group("Session", p.hyper("session.epoch"), p.hyper("session.id"), p.uint("session.term"))
end

---@type fun(p: table, attr: Decoder): Procedure
local function snfs_open(p, attr)
  return { "OPEN", all(p.fh, p.uint("mode", true, MODES), p.bool("writeback_only"), p.uint("sequence")),
    p.result(p.bool("cache_enabled", true), p.bool("inconsistent"), p.hyper("current_version"),
      p.hyper("previous_version"), snfs_session(p), attr) }
end

local nqnfs = protocol("nqnfs", "Not Quite NFS")
do
  local p = nqnfs
  local uint, hyper, bool, fh, result = p.uint, p.hyper, p.bool, p.fh, p.result
  local LEASES = { [0] = "NONE", "READ", "WRITE" }
  local request = group("Lease request", unless_zero(uint("request.type", false, LEASES), uint("request.duration")))
  local grant = all(bool("lease.cachable"), uint("lease.duration"), hyper("lease.rev"))
  local any_lease = unless_zero(uint("lease.type", false, LEASES), grant)
  local lease = group("Lease", any_lease)
  local attr = nqnfs_attr(p)
  local set = group("Attributes to set (all ones leaves one alone)",
    p.octal("set.mode"), uint("set.uid"), uint("set.gid"), hyper("set.size"),
    p.time("set.atime", 1), p.time("set.mtime", 1), uint("set.flags"), uint("set.rdev"))
  local name, target, duration = p.text("name"), p.text("target"), uint("duration")
  local offset, count, cookie, eof = hyper("offset", true), uint("count", true), uint("cookie", true), bool("eof", true)
  local file, where, entry = all(request, fh), all(fh, name), all(uint("fileid"), name, cookie)
  local done, changed, created = result(lease), result(lease, attr, hyper("rev")), result(lease, fh, attr)
  p.finish({
    [0] = { "NULL" },
    [1] = { "GETATTR", file, result(lease, attr) },
    [2] = { "SETATTR", all(file, set), changed },
    [4] = { "LOOKUP", all(request, duration, where), result(lease, group("Lease on the file", any_lease), fh, attr) },
    [5] = { "READLINK", file, result(lease, target) },
    [6] = { "READ", all(file, offset, count), result(lease, attr, p.data) },
    [8] = { "WRITE", all(file, offset, bool("append"), p.data), changed },
    [9] = { "CREATE", all(request, where, set), created },
    [10] = { "REMOVE", all(request, where), done },
    [11] = { "RENAME", all(request, where, where), done },
    [12] = { "LINK", all(file, where), done },
    [13] = { "SYMLINK", all(request, where, target, set), done },
    [14] = { "MKDIR", all(request, where, set), created },
    [15] = { "RMDIR", all(request, where), done },
    [16] = { "READDIR", all(file, cookie, count), result(lease, linked_list(group("Entry", entry)), eof) },
    [17] = { "STATFS", file, result(lease, uint("tsize"), uint("bsize"), uint("blocks"), uint("bfree"),
      uint("bavail"), uint("files"), uint("ffree")) },
    [18] = { "READDIRLOOK", all(file, cookie, count, duration),
      result(lease, linked_list(group("Entry", grant, fh, attr, entry)), eof) },
    [19] = { "GETLEASE", all(file, uint("type", true, LEASES), duration), result(lease, grant, attr) },
    [20] = { "VACATED", file },
    [21] = { "EVICTED", fh },
    [22] = { "ACCESS", all(file, bool("read", true), bool("write", true), bool("execute", true)), done },
  })
end

local snfs = protocol("snfs", "Spritely NFS")
do
  local p = snfs
  local uint, hyper, bool, fh, result = p.uint, p.hyper, p.bool, p.fh, p.result
  local mode, sequence = uint("mode", true, MODES), uint("sequence")
  local session, attr = snfs_session(p), nfs2_attr(p, "attr")
  p.finish({
    [18] = snfs_open(p, attr),
    [19] = { "CLOSE", all(fh, mode, bool("clean", true), sequence), result() },
    [20] = { "CALLBACK", all(fh, bool("writeback", true), bool("invalidate", true), bool("relinquish", true)),
      uint("still_open", true, MODES) },
    [21] = { "KEEPALIVE", fh, result(session, bool("reopen", true)) },
    [22] = { "REOPEN", all(fh, array(uint("opens", true), group("Open", fh, mode)), bool("last", true), sequence,
      hyper("epoch")), result(session) },
    [23] = { "WRITEBACK", all(fh, uint("offset", true), sequence, p.data), result(attr) },
    [24] = { "GOODBYE", fh, result() },
  })
end

local extension = protocol("spritely", "Spritely extension program")
do
  local p = extension
  local uint, hyper, bool, fh, result = p.uint, p.hyper, p.bool, p.fh, p.result
  local WAITS = { [0] = "NONE", "RECOVERY", "RECALL" }
  local RIGHTS = { [0] = "---", "--x", "-w-", "-wx", "r--", "r-x", "rw-", "rwx" }
  p.finish({
    [0] = { "NULL" },
    [1] = { "STATUS", fh, result(p.time("now", 1), uint("tick"), uint("memory"), bool("maps_users"),
      uint("wait", true, WAITS), uint("seconds"), p.text("holder")) },
    [2] = snfs_open(p, nfs2_attr(p, "attr2")), -- a field has one width, and attr.size has 64 bits
    [3] = { "WRITEBACK", all(fh, bool("under_open"), uint("sequence"), hyper("rev"), hyper("size"), p.time("mtime", 1),
      hyper("offset", true), p.data), result(bool("changed", true), hyper("before"), uint("duration"), nqnfs_attr(p)) },
    [4] = { "ACCESS", fh, result(uint("rights", true, RIGHTS)) },
    [5] = { "EXPLAIN", all(fh, p.hex("xid")), result() },
  })
end

local PROGRAMS = { ["300105 1"] = nqnfs, ["100003 2"] = snfs, ["542330962 1"] = extension }
local AUTH_NONE, AUTH_SYS = 0, 1

---@alias Call {protocol: table, number: integer}

--- Skips a credential or a verifier, and returns its flavor.
---@type fun(c: Cursor): integer
local function skip_auth(c)
  local flavor, size = word(c), word(c)
  skip(c, size + -size % 4)
  return flavor
end

--- Steps over an RPC header.
---@param c Cursor
---@return boolean is_reply
---@return boolean has_body
local function read_header(c)
  skip(c, 4)
  if word(c) == 1 then
    if word(c) ~= 0 then return true, false end
    skip_auth(c)
    return true, word(c) == 0
  end
  skip(c, 16)
  local flavor = skip_auth(c)
  skip_auth(c)
  return false, flavor == AUTH_NONE or flavor == AUTH_SYS -- another may wrap the body
end

--- Returns a cursor on the message that begins with xid.
---@type fun(xid: FieldInfo, pinfo: Pinfo): Cursor
local function cursor_at(xid, pinfo)
  local TCP, LAST_FRAGMENT = 2, 0x80000000
  local c = { tvb = xid.source, at = xid.offset, limit = xid.source:len(), summary = {} }
  if pinfo.port_type == TCP and c.at >= 4 then
    local size = c.tvb(c.at - 4, 4):uint() - LAST_FRAGMENT
    if size > 0 then c.limit = math.min(c.limit, c.at + size) end
  end
  return c
end

--- Adds one message to the tree, and returns its text for the Info column.
---@type fun(c: Cursor, tree: TreeItem, call: Call, is_reply: boolean, has_body: boolean): string
local function dissect(c, tree, call, is_reply, has_body)
  local p, start = call.protocol, c.at
  local procedure = p.procedures[call.number]
  local title = procedure[1] .. (is_reply and " Reply" or " Call")
  local item = tree:add(p.proto, c.tvb(start - 4, 4)):append_text(", " .. title)
  item:add(p.fields.procedure, call.number):set_generated()
  item:add(p.fields.reply, is_reply):set_generated()
  local body, summary = procedure[is_reply and 3 or 2], c.summary
  table.insert(summary, title)
  if not has_body then
    table.insert(summary, is_reply and "(refused by RPC)" or "(body not decoded)")
  elseif body then
    local ok, fault = pcall(body, c, item)
    if fault == CUT_SHORT then
      item:add_proto_expert_info(p.cut_short)
      table.insert(summary, "[cut short]")
    elseif not ok then
      error(fault)
    end
  end
  item:set_len(c.at - start + 4)
  return table.concat(summary, " ")
end

local icmp, icmpv6 = Field.new("icmp"), Field.new("icmpv6")
-- Wireshark keeps only the fields that someone has asked for.
local HEADER = {}
for _, name in ipairs({ "rpc.xid", "rpc.program", "rpc.programversion", "rpc.procedure" }) do HEADER[name] = Field.new(name) end

--- Returns the HEADER fields of each message in the frame. Those of a reply come
--- from its call, which the RPC dissector remembers.
---@return table<string, FieldInfo>[]
local function messages()
  local found = {}
  for _, field in ipairs({ all_field_infos() }) do
    local name = field.name
    if name == "rpc.xid" then table.insert(found, {}) end
    if HEADER[name] and #found > 0 then found[#found][name] = found[#found][name] or field end
  end
  return found
end

--- Returns nothing unless the message is one of ours.
---@type fun(header: table<string, FieldInfo>): Call?
local function call_of(header)
  local program, version, number = header["rpc.program"], header["rpc.programversion"], header["rpc.procedure"]
  local p = program and version and number and PROGRAMS[program.value .. " " .. version.value]
  if p and p.procedures[number.value] then return { protocol = p, number = number.value } end
end

---@type fun(tvb: Tvb, pinfo: Pinfo, tree: TreeItem)
function nqnfs.proto.dissector(_, pinfo, tree)
  if not HEADER["rpc.xid"]() or icmp() or icmpv6() then return end -- ICMP only quotes a message
  local found, lines, label = messages(), {}, nil
  for _, header in ipairs(found) do
    local call = call_of(header)
    if call then
      local c = cursor_at(header["rpc.xid"], pinfo)
      local ok, is_reply, has_body = pcall(read_header, c)
      if ok then
        label = call.protocol.label
        table.insert(lines, dissect(c, tree, call, is_reply, has_body))
      elseif is_reply ~= CUT_SHORT then
        error(is_reply)
      end
    end
  end
  if #lines == 0 then return end
  if #lines < #found then -- plain NFS shares the frame
    pinfo.cols.info:append("; " .. table.concat(lines, "; "))
    return
  end
  pinfo.cols.protocol:clear_fence()
  pinfo.cols.protocol:set(label)
  pinfo.cols.info:clear_fence()
  pinfo.cols.info:set(table.concat(lines, "; "))
end

register_postdissector(nqnfs.proto)

-- Otherwise the RPC dissector passes over the programs whose numbers it does not know.
set_preference("rpc.dissect_unknown_programs", true)

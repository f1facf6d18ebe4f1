"""The forms of the commands that get one reply each. Scenarios send the rest."""
from differential.grammar import forms
from differential.vocabulary import FIRST_ID

EXPIRY = "EX <seconds> | PX <milliseconds> | EXAT <date> | PXAT <date-ms>"
STRINGS = forms(f"""
    APPEND <string> <value>
    (DECR | INCR) <counter>
    (DECRBY | INCRBY) <counter> <integer>
    INCRBYFLOAT <counter> <float> ; SET <same> <integer> KEEPTTL
    (GET | STRLEN) (<string> | <counter>)
    GETDEL <string>
    GETEX <string> [{EXPIRY} | PERSIST]
    (GETRANGE | SUBSTR) <string> <start> <stop>
    (GETSET | SETNX) <string> <value>
    LCS <string> <string> [LEN | IDX [MINMATCHLEN <count>] [WITHMATCHLEN]]
    MGET (<string> | <counter> | <key>)+ (<string>)+
    MSET (<string> <value> | <counter> <integer>)+
    MSETNX (<string> <value>)+
    PSETEX <string> <milliseconds> <value>
    SETEX <string> <seconds> <value>
    SET <string> <value> [NX | XX] [GET] [{EXPIRY} | KEEPTTL]
    SETRANGE <string> <offset> <value>
    !MSET (<large> <large-value>)+ ; (RENAME | COPY) <same> <large> ; MGET (<large>)+
    BITCOUNT <string> [<start> <stop> [BYTE | BIT]]
    BITFIELD <string> [OVERFLOW (WRAP | SAT | FAIL)]
        (GET <width> <offset> | (SET | INCRBY) <width> <offset> <integer>)+
    BITFIELD_RO <string> (GET <width> <offset>)+
    BITOP (AND | OR | XOR) <string> (<string> | <counter>)+
    BITOP NOT <string> <string>
    BITPOS <string> <bit> [<start> [<stop> [BYTE | BIT]]]
    GETBIT <string> <offset>
    SETBIT <string> <offset> <bit>
    PFADD <hll> (<member> | <seconds>)+
    PFCOUNT (<hll>)+
    PFMERGE <hll> (<hll>)+
    PFDEBUG (ENCODING | DECODE) <hll>
""")

HASHES = forms("""
    (HDEL | HMGET) <hash> (<field>)+
    (HEXISTS | HGET | HSTRLEN) <hash> <field>
    (HGETALL | HKEYS | HLEN | HVALS) <hash>
    HINCRBY <hash> whole <integer>
    HINCRBYFLOAT <hash> fraction <float>
    (HSET | HMSET) <hash> (<field> <value>)+
    HSETNX <hash> <field> <value>
    HRANDFIELD <hash> [<index> [WITHVALUES]]
    HSCAN <hash> 0 [MATCH <glob>] [COUNT <count>]
""")

# Redis 7.0 can fail to SORT a sorted set by number if an earlier call overflowed an integer, so
# only lists are sorted in that way.
LISTS = forms("""
    BLMOVE <list> <list> (LEFT | RIGHT) (LEFT | RIGHT) 0.002
    BLMPOP 0.002 <n> (<list>)# (LEFT | RIGHT) [COUNT <count>]
    (BLPOP | BRPOP) (<list>)+ 0.002
    BRPOPLPUSH <list> <list> 0.002
    LINDEX <list> <index>
    LINSERT <list> (BEFORE | AFTER) <member> <member>
    LLEN <list>
    LMOVE <list> <list> (LEFT | RIGHT) (LEFT | RIGHT)
    LMPOP <n> (<list>)# (LEFT | RIGHT) [COUNT <count>]
    (LPOP | RPOP) <list> [<count>]
    LPOS <list> <member> [RANK (1 | -1 | 2)] [COUNT <count>] [MAXLEN <count>]
    (LPUSH | RPUSH) <list> (<member>)+
    (LPUSHX | RPUSHX) <list> (<member>)+
    (LRANGE | LTRIM) <list> <start> <stop>
    (LREM | LSET) <list> <index> <member>
    RPOPLPUSH <list> <list>
    SORT (<list> | <set>) ALPHA [LIMIT <start> <count>] [ASC | DESC] [STORE <list>]
    SORT_RO (<list> | <set>) ALPHA [LIMIT <start> <count>] [DESC]
    !SORT <sortable> (ALPHA | BY nosort) [DESC] [STORE <list>]
    !SORT <numbers> [BY (<weights> | nosort)] [GET # GET <weights>] [DESC] [STORE <list>]
    !SORT_RO <numbers> [BY <weights>] [GET <weights>] [LIMIT <start> <count>]
""")

SETS = forms("""
    SADD <set> (<member>)+
    (SREM | SMISMEMBER) <set> (<member>)+
    (SCARD | SMEMBERS) <set>
    (SDIFF | SINTER | SUNION) (<set>)+
    =(SDIFF | SINTER | SUNION) (<integers>)+
    (SDIFFSTORE | SINTERSTORE | SUNIONSTORE) <set> (<set>)+
    SINTERCARD <n> (<set>)# [LIMIT <count>]
    SISMEMBER <set> <member>
    SMOVE <set> <set> <member>
    !SADD <single> only ; SPOP <same> [<count>]
    !SPOP <set> 1000
    SRANDMEMBER <set> [<index>]
    !SSCAN <set> 0 [MATCH <glob>] COUNT 1000
""")

COMBINING = "<n> (<zset> | <zset> | <set>)# [WEIGHTS (<weight>)#] [AGGREGATE (SUM | MIN | MAX)]"
LIMIT = "[LIMIT <start> <count>]"
RANGE = f"""(<start> <stop> [REV] | <low> <high> BYSCORE {LIMIT} | <high> <low> BYSCORE REV
        | <first> <last> BYLEX {LIMIT})"""
SORTED_SETS = forms(f"""
    BZMPOP 0.002 <n> (<zset>)# (MIN | MAX) [COUNT <count>]
    (BZPOPMAX | BZPOPMIN) (<zset>)+ 0.002
    ZADD <zset> [NX | XX | GT | LT] [CH] (<score> <member>)+
    ZADD <zset> [NX | XX] INCR <score> <member>
    ZCARD <zset>
    (ZCOUNT | ZREMRANGEBYSCORE) <zset> <low> <high>
    ZDIFF <n> (<zset> | <set>)# [WITHSCORES]
    ZDIFFSTORE <zset> <n> (<zset>)#
    ZINCRBY <zset> <score> <member>
    (ZINTER | ZUNION) {COMBINING} [WITHSCORES]
    (ZINTERSTORE | ZUNIONSTORE) <zset> {COMBINING}
    ZINTERCARD <n> (<zset>)# [LIMIT <count>]
    (ZLEXCOUNT | ZREMRANGEBYLEX) <zset> <first> <last>
    ZMPOP <n> (<zset>)# (MIN | MAX) [COUNT <count>]
    (ZMSCORE | ZREM) <zset> (<member>)+
    (ZPOPMAX | ZPOPMIN) <zset> [<count>]
    ZRANDMEMBER <zset> [<index> [WITHSCORES]]
    ZRANGE <zset> {RANGE} [WITHSCORES]
    ZRANGESTORE <zset> <zset> {RANGE}
    ZRANGEBYLEX <zset> <first> <last> {LIMIT}
    ZREVRANGEBYLEX <zset> <last> <first> {LIMIT}
    ZRANGEBYSCORE <zset> <low> <high> [WITHSCORES] {LIMIT}
    ZREVRANGEBYSCORE <zset> <high> <low> [WITHSCORES] {LIMIT}
    (ZRANK | ZREVRANK | ZSCORE) <zset> <member>
    ZREMRANGEBYRANK <zset> <index> <index>
    ZREVRANGE <zset> <start> <stop> [WITHSCORES]
    ZSCAN <zset> 0 [MATCH <glob>] [COUNT <count>]
""")

POINT = "<longitude> <latitude>"
DETAILS = "[WITHCOORD] [WITHDIST] [WITHHASH]"
ORDER = "[COUNT <count>] [ASC | DESC]"
AREA = f"""(FROMMEMBER <place> | FROMLONLAT {POINT})
        (BYRADIUS <distance> | BYBOX <distance> <distance>) <unit> {ORDER}"""
STORING = f"({DETAILS} | STORE <geo> | STOREDIST <zset>)"
GEOGRAPHY = forms(f"""
    GEOADD <geo> [NX | XX] [CH] ({POINT} <place>)+
    GEODIST <geo> <place> <place> [<unit>]
    (GEOHASH | GEOPOS) <geo> (<place>)+
    GEORADIUS <geo> {POINT} <distance> <unit> {ORDER} {STORING}
    GEORADIUS_RO <geo> {POINT} <distance> <unit> {ORDER} {DETAILS}
    GEORADIUSBYMEMBER <geo> <place> <distance> <unit> {ORDER} {STORING}
    GEORADIUSBYMEMBER_RO <geo> <place> <distance> <unit> {ORDER} {DETAILS}
    GEOSEARCH <geo> {AREA} {DETAILS}
    GEOSEARCHSTORE (<geo> <geo> {AREA} | <zset> <geo> {AREA} STOREDIST)
""")

STREAMS = forms("""
    XACK <stream> <group> (<id>)+
    XADD <stream> [NOMKSTREAM] [MAXLEN [= | ~] 10 | MINID <id>] <new-id> (<field> <value>)+
    !XADD <stream> <new-id> f 1 ; XADD <same> * f 2
    XAUTOCLAIM <stream> <group> <consumer> 0 (0-0 | <id>) [COUNT <count>] [JUSTID]
    XCLAIM <stream> <group> <consumer> 0 (<id>)+ [RETRYCOUNT <count>] [FORCE] [JUSTID]
    XDEL <stream> (<id>)+
    XGROUP CREATE <stream> (others | <name>) (0 | $) [MKSTREAM] [ENTRIESREAD <count>]
    XGROUP (CREATECONSUMER | DELCONSUMER) <stream> <group> <consumer>
    XGROUP DESTROY <stream> (others | <name>)
    XGROUP SETID <stream> <group> (0 | $ | <id>)
    XINFO CONSUMERS <stream> <group>
    XINFO GROUPS <stream>
    XINFO STREAM <stream> [FULL [COUNT <count>]]
    XLEN <stream>
    XPENDING <stream> <group> [[IDLE 0] - + <count> [<consumer>]]
    XRANGE <stream> (- | <id>) + [COUNT <count>]
    XREVRANGE <stream> + (- | <id>) [COUNT <count>]
    XREAD [COUNT <count>] STREAMS (<stream>)# (0 | <id> | $)#
    XREAD [COUNT <count>] BLOCK 1 STREAMS (<stream>)# (0 | <id> | $)#
    XREADGROUP GROUP <group> <consumer> [COUNT <count>] [BLOCK 1] [NOACK]
        STREAMS (<stream>)# (> | 0)#
    XSETID <stream> <later-id>
    XTRIM <stream> (MAXLEN [= | ~] <count> | MINID <id>)
""")

# A key that has been copied between servers may have another encoding, so only keys that never
# move are asked for theirs.
ANY_TYPE = forms("""
    COPY <key> <key> [DB <database>] [REPLACE]
    (DEL | UNLINK) (<key>)+
    (EXISTS | TOUCH) (<key>)+ (<key> | <scratch>)+
    EXPIRE <key> <seconds> [NX | XX | GT | LT]
    PEXPIRE <key> <milliseconds> [NX | XX | GT | LT]
    EXPIREAT <key> <date> [NX | XX | GT | LT]
    PEXPIREAT <key> <date-ms> [NX | XX | GT | LT]
    (EXPIRETIME | PEXPIRETIME) <key>
    (TTL | PTTL) <key>
    (PERSIST | TYPE) <key>
    MOVE <key> <database>
    (RENAME | RENAMENX) <key> <key>
    (RESTORE | RESTORE-ASKING) <list> (0 <payload> | <date-ms> <payload> ABSTTL) [REPLACE]
    !(DUMP | OBJECT (ENCODING | REFCOUNT | IDLETIME) | MEMORY USAGE) <constant>
""")

DATA = STRINGS + HASHES + LISTS + SETS + SORTED_SETS + GEOGRAPHY + STREAMS + ANY_TYPE

KEYS_AND_ARGUMENTS = "(<n> (<counter>)# | 1 <counter> | 0) [(<value>)+]"
SCRIPTING = forms(f"""
    EVAL (<script> | <script> | <broken-script>) {KEYS_AND_ARGUMENTS}
    EVAL_RO <reading-script> {KEYS_AND_ARGUMENTS}
    EVALSHA <digest> {KEYS_AND_ARGUMENTS}
    EVALSHA_RO <reading-digest> {KEYS_AND_ARGUMENTS}
    FCALL (add | fetch | repeat) {KEYS_AND_ARGUMENTS}
    FCALL_RO (fetch | repeat) {KEYS_AND_ARGUMENTS}
""")

# Commands without keys that applications put in transactions.
KEYLESS = forms("""
    DBSIZE
    KEYS <key-glob>
    PING [<value>]
    ECHO <value>
    TIME
    (PUBLISH | SPUBLISH) <channel> <value>
    SCRIPT LOAD <script>
    WAIT (0 | 1) 1
""")

CONNECTION = forms("""
    SELECT (<database> | 0)
    HELLO (2 | 3)
    HELLO [(2 | 3) [AUTH default <value>] [SETNAME <name>]]
""")

SCRIPT_STORE = forms("""
    SCRIPT EXISTS (<digest> | <name>)+
    SCRIPT FLUSH [SYNC | ASYNC] ; EVALSHA <digest> 1 <counter>
    EVAL <script> 1 <counter> ; SCRIPT EXISTS (<digest>)+
    SCRIPT LOAD (<script> | <broken-script>)
    (SCRIPT | FUNCTION) KILL
    FUNCTION DELETE (counting | echoing)
    FUNCTION (DUMP | STATS)
    FUNCTION FLUSH [SYNC | ASYNC] ; FUNCTION RESTORE <library-payload>
    FUNCTION LIST [LIBRARYNAME (count* | none)] [WITHCODE]
    FUNCTION LOAD [REPLACE] (<library> | <library> | <broken-script>)
    FUNCTION RESTORE <library-payload> [FLUSH | APPEND | REPLACE]
""")

CONTAINERS = """(ACL | CLIENT | CLUSTER | COMMAND | CONFIG | FUNCTION | LATENCY | MEMORY | MODULE
        | OBJECT | PUBSUB | SCRIPT | SLOWLOG | XGROUP | XINFO)"""
SERVER = forms(f"""
    !{CONTAINERS} [HELP | HELP | nosuch]
    !nosuch [(<value>)+]
    !(SELECT (16 | -1 | one) | HELLO (1 | 4 | three | 3 nosuch | 3 AUTH nobody x))
    !(EXEC | DISCARD | UNWATCH)
    RESET
    AUTH [default | nobody] <value>
    ACL (WHOAMI | CAT [hash | nosuch] | GENPASS [32])
    CLIENT (GETNAME | GETREDIR | ID | INFO | TRACKINGINFO | UNPAUSE)
    CLIENT (SETNAME <name> | NO-EVICT (ON | OFF) | CACHING (YES | NO))
    !CLIENT (LIST [TYPE (normal | nosuch)] | SETINFO (LIB-NAME | LIB-VER) <name>)
    !SENTINEL (MASTERS | SENTINELS mymaster | HELP)
    !CLIENT (KILL ID (999999999 | one) | UNBLOCK (999999999 [ERROR] | one))
    !CLIENT (REPLY (ON | nosuch) | TRACKING (OFF | nosuch | ON PREFIX a | ON OPTIN OPTOUT))
    !COMMAND (COUNT | (DOCS | INFO) (<command>)+)
    COMMAND (GETKEYS | GETKEYSANDFLAGS) (MSET (<string> <value>)+ | LMOVE <list> <list> LEFT LEFT)
    COMMAND LIST [FILTERBY (PATTERN x* | ACLCAT hash)]
    CONFIG GET (maxmemory-policy | databases | hash-max-* | notify-keyspace-events | nosuch)+
    !CONFIG SET maxmemory-policy (volatile-lru | noeviction | nosuch) ; CONFIG GET maxmemory-policy
    !CONFIG SET maxmemory-policy allkeys-lfu ; OBJECT FREQ <constant>
        ; CONFIG SET maxmemory-policy noeviction
    CONFIG RESETSTAT
    INFO [(server | keyspace | memory | replication | persistence | nosuch)+ | all]
    (LASTSAVE | LOLWUT | RANDOMKEY | ROLE | MODULE LIST)
    LATENCY (DOCTOR | (GRAPH | HISTORY) command | HISTOGRAM [get] | LATEST | RESET [command])
    MEMORY (DOCTOR | MALLOC-STATS | PURGE | STATS)
    SLOWLOG (GET [<count>] | LEN | RESET)
    !SCAN (one | 0 (COUNT (0 | one) | MATCH | nosuch 1))
    !(FLUSHDB | FLUSHALL) nosuch
    !SWAPDB (0 (0 | 2 | 1 | 16 | one) | 2 0 | 1 4)
    !(ASKING | READONLY | READWRITE)
    !CLUSTER (BUMPEPOCH | FAILOVER | FLUSHSLOTS | INFO | LINKS | MYID | NODES | RESET | SAVECONFIG
        | SHARDS | SLOTS | (ADDSLOTS | COUNTKEYSINSLOT | DELSLOTS | SET-CONFIG-EPOCH) 1
        | (ADDSLOTSRANGE | DELSLOTSRANGE | GETKEYSINSLOT) 1 2 | SETSLOT 1 STABLE | KEYSLOT <key>
        | (COUNT-FAILURE-REPORTS | FORGET | REPLICAS | REPLICATE | SLAVES) <name>
        | MEET 127.0.0.1 <reference-port>)
""")

REFUSED = forms("""
    !ACL (LIST | LOAD | LOG | SAVE | USERS | (DELUSER | GETUSER | SETUSER) <name>
        | DRYRUN default PING)
    !(BGREWRITEAOF | BGSAVE | SAVE | SHUTDOWN | FAILOVER | PFSELFTEST | SYNC | PSYNC ? -1)
    !((REPLICAOF | SLAVEOF) NO ONE | REPLCONF capa eof | DEBUG JMAP | SCRIPT DEBUG NO)
    !(MODULE (LOAD | LOADEX | UNLOAD) nosuch | CONFIG REWRITE)
    !MIGRATE 127.0.0.1 <reference-port> <key> 0 10
""")
REFUSED_BY_PROXY = forms("""
    !CLIENT PAUSE 1
    !CONFIG SET (dbfilename other.rdb | appendonly no | maxclients 5000)
""")

FILLING = {kind: form for kind, [form] in {
    "string": forms("SET <same> (<value> | ohmytext | mynewtext) [PXAT <date-ms>]"),
    "counter": forms("SET <same> <integer> [EX <seconds>]"),
    "hash": forms("HSET <same> f 1 (<field> <value>)+"),
    "list": forms("RPUSH <same> a b (<member> <member>)+ ; PEXPIREAT <same> <date-ms>"),
    "set": forms("SADD <same> (<member> <member>)+ <member>"),
    "zset": forms("ZADD <same> 1 a (<score> <member> <score> <member>)+"),
    "geo": forms(f"GEOADD <same> {POINT} p {POINT} q {POINT} r"),
    "hll": forms("PFADD <same> (<member> <seconds>)+"),
    "stream": forms(" ; ".join([
        *(f"XADD <same> {FIRST_ID}-{number} <field> <value>" for number in (1, 2, 3, 5)),
        "XGROUP CREATE <same> workers 0", "XREADGROUP GROUP workers ann COUNT 2 STREAMS <same> >"
    ])),
    "constant": forms("RPUSH <same> (<member>)+"),
    "integers": forms("SADD <same> (<integer> <index>)+"),
    "sortable": forms("ZADD <same> (<score> <count>)+"),
    "numbers": forms("RPUSH <same> 3 (<count>)+"),
}.items()}

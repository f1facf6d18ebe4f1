#include "proxy/routing/remedies.h"

#include "common/memory.h"

#define AT_A_SERVER "send it to a server itself, which `keyway status` lists"

static const struct family {
    const char *names[4]; /* ended by NULL; a container stands for its subcommands */
    const char *remedy;
} families[] = {
    {{"save", "bgsave", "bgrewriteaof"},
     "each server keeps its own files; set `save` or `appendfsync` in the servers' redis.conf, or "
     "for a snapshot now, " AT_A_SERVER},
    {{"replicaof", "slaveof", "failover"},
     "Keyway's topology says which servers are masters and which are replicas; see them with "
     "`keyway status`"},
    {{"sync", "psync", "replconf"},
     "each group has its own replication stream; to copy the data, replicate from a server of "
     "every group, which `keyway status` lists"},
    {{"acl"},
     "it has one user, default; protect that with `keyway config set password`, and log in with "
     "AUTH"},
    {{"migrate"},
     "a server would send keys past the routing; copy a key with DUMP here and RESTORE on the "
     "other Redis, then DEL it"},
    {{"script|debug"},
     "the debugger takes over a server's connection; run `redis-cli --ldb` against a plain "
     "redis-server"},
    {{"module"},
     "every server needs the same modules, also after a restart; use `loadmodule` in the servers' "
     "redis.conf"},
    {{"config|rewrite"},
     "each server has its own file; to keep a setting, put it in the servers' redis.conf"},
    {{"shutdown"},
     "it stands for many servers; stop a local cluster with `keyway down`, or one proxy with "
     "SIGTERM"},
    {{"debug", "pfselftest"}, "it looks inside one process; " AT_A_SERVER},
};

static bool covers(const char *family_name, const char *name)
{
    size_t length = strlen(family_name);
    return strncmp(family_name, name, length) == 0 && (name[length] == '\0' || name[length] == '|');
}

const char *remedy_for(const struct command *command)
{
    for (const struct family *family = families; family < families + ARRAY_LENGTH(families);
         family++)
        for (const char *const *name = family->names; *name; name++)
            if (covers(*name, command->name))
                return family->remedy;
    return "it acts on one server; " AT_A_SERVER;
}

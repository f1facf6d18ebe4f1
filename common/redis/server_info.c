#include "common/redis/server_info.h"

#include <stdio.h>
#include <strings.h>

#include "common/text_file.h"

/* Takes `name=N,` off `rest`. */
static bool add_count(struct slice *rest, const char *name, int64_t *total)
{
    int64_t count;
    return slice_is_word(slice_take_until(rest, '='), name) &&
           slice_to_integer(slice_take_until(rest, ','), &count) && count >= 0 &&
           !__builtin_add_overflow(*total, count, total);
}

/* Reads a line such as `db3:keys=2,expires=1,...`. */
static bool read_database(struct server_info *info, struct slice name, struct slice counts)
{
    int64_t before = info->keys, number;
    if (!add_count(&counts, "keys", &info->keys) ||
        !add_count(&counts, "expires", &info->keys_with_deadline))
        return false;
    slice_take_until(&name, 'b');
    if (!slice_to_integer(name, &number) || number < 0)
        return false;
    if (number <= SETTING_LAST_SHARDED_DATABASE)
        info->database_keys[number] = info->keys - before;
    return true;
}

static bool has_text(struct slice value, const char *text)
{
    return memmem(value.data, value.length, text, strlen(text)) != NULL;
}

static void read_replication(struct server_info *info, struct slice name, struct slice value)
{
    if (slice_is_word(name, "master_host"))
        snprintf(info->master_host, sizeof(info->master_host), "%.*s", (int)value.length,
                 value.data);
    else if (slice_is_word(name, "master_port"))
        slice_to_integer(value, &info->master_port);
    else if (slice_is_word(name, "master_link_status"))
        info->link_up = slice_is_word(value, "up");
    else if (slice_is_word(name, "master_link_down_since_seconds"))
        slice_to_integer(value, &info->link_down_s);
    else if (slice_is_word(name, "master_last_io_seconds_ago"))
        slice_to_integer(value, &info->link_silent_s);
    else if (slice_begins_with(name, slice_of("slave")) && has_text(value, ",state=online,"))
        info->online_replicas++;
    else if (slice_is_word(name, "slave_priority"))
        slice_to_integer(value, &info->priority);
    else if (slice_is_word(name, "master_replid"))
        snprintf(info->history, sizeof(info->history), "%.*s", (int)value.length, value.data);
    else if (slice_is_word(name, "master_repl_offset"))
        slice_to_integer(value, &info->offset);
    else if (slice_is_word(name, "repl_backlog_active"))
        info->has_backlog = slice_is_word(value, "1");
}

static void read_field(struct server_info *info, struct slice name, struct slice value)
{
    if (slice_is_word(name, "run_id"))
        snprintf(info->run_id, sizeof(info->run_id), "%.*s", (int)value.length, value.data);
    else if (slice_is_word(name, "process_id"))
        slice_to_integer(value, &info->pid);
    else if (slice_is_word(name, "loading") || slice_is_word(name, "async_loading"))
        info->loading |= !slice_is_word(value, "0");
    else if (slice_is_word(name, "master_sync_in_progress") ||
             slice_is_word(name, "rdb_bgsave_in_progress"))
        info->copying |= slice_is_word(value, "1");
    else if (slice_is_word(name, "used_memory"))
        slice_to_integer(value, &info->used_memory);
    else if (slice_is_word(name, "maxmemory"))
        slice_to_integer(value, &info->max_memory);
    else if (slice_is_word(name, "instantaneous_ops_per_sec"))
        slice_to_integer(value, &info->ops_per_second);
    else if (slice_is_word(name, "aof_enabled"))
        info->append_only = slice_is_word(value, "1");
    else if (slice_is_word(name, "aof_rewrite_in_progress") ||
             slice_is_word(name, "aof_rewrite_scheduled"))
        info->rewriting |= slice_is_word(value, "1");
    else if (slice_is_word(name, "aof_last_write_status"))
        info->write_failed = slice_is_word(value, "err");
    else
        read_replication(info, name, value);
}

bool server_info_parse(struct server_info *info, struct slice reply, struct error *error)
{
    *info = (struct server_info){0};
    bool has_role = false, has_keyspace = false, in_keyspace = false;
    struct slice line;
    while (text_file_next_line(&reply, &line)) {
        if (line.length == 0 || line.data[0] == '#') {
            in_keyspace = slice_is_word(line, "# Keyspace");
            has_keyspace |= in_keyspace;
            continue;
        }
        struct slice name = slice_take_until(&line, ':');
        if (in_keyspace) {
            if (!read_database(info, name, line))
                return error_set(error, "its INFO has a count of keys that cannot be read");
        } else if (slice_is_word(name, "role")) {
            info->is_master = slice_is_word(line, "master");
            has_role = true;
        } else if (slice_is_word(name, "cluster_enabled") && !slice_is_word(line, "0")) {
            return error_set(error, "it runs in cluster mode; restart it with cluster-enabled no");
        } else {
            read_field(info, name, line);
        }
    }
    if (!has_role || !has_keyspace || !info->run_id[0])
        return error_set(error, "its INFO lacks a run_id, a role or a keyspace; check that this "
                                "is the address of a redis-server");
    return true;
}

bool server_info_follows(const struct server_info *info, const struct address *master)
{
    return !info->is_master && info->master_port == master->port &&
           strcasecmp(info->master_host, master->host) == 0;
}

enum farewell server_info_farewell(const struct server_info *info)
{
    if (info->write_failed)
        return FAREWELL_IMPOSSIBLE;
    /* A replica turns the file off by itself while it takes a full copy. */
    if (!info->append_only && (info->is_master || !info->copying))
        return FAREWELL_APPEND_ONLY;
    return info->rewriting ? FAREWELL_WAIT : FAREWELL_SIGNAL;
}

#include "proxy/reports/info_rules.h"

#include "common/memory.h"

/* In each list the first match counts, and the last entry ends it. A field that is not listed may
 * be a newer server's, and adding up a time or a flag would give nonsense. The fields that describe
 * the proxy itself are not here: info.c replaces them. */
/* clang-format off */
#define RULE(pattern, method, ...) {pattern, INFO_##method, {__VA_ARGS__}}
#define OTHERS(method)             RULE(NULL, method)
/* clang-format on */

static const struct info_rule server[] = {
    RULE("redis_version", OLDEST_VERSION),
    RULE("listener*", OMITTED),
    OTHERS(FIRST),
};

static const struct info_rule clients[] = {
    RULE("client_recent_max_*", HIGHEST),
    RULE("clients_in_timeout_table", SUM),
    RULE("total_*", SUM),
    OTHERS(FIRST),
};

static const struct info_rule memory[] = {
    RULE("*_human", HUMAN),
    RULE("used_memory_peak_perc", PERCENTAGE, "used_memory", "used_memory_peak"),
    RULE("used_memory_dataset_perc", PERCENTAGE, "used_memory_dataset", "used_memory",
         "used_memory_startup"),
    RULE("allocator_frag_ratio", RATIO, "allocator_active", "allocator_allocated"),
    RULE("allocator_rss_ratio", RATIO, "allocator_resident", "allocator_active"),
    RULE("rss_overhead_ratio", RATIO, "used_memory_rss", "allocator_resident"),
    RULE("mem_fragmentation_ratio", RATIO, "used_memory_rss", "used_memory"),
    RULE("*_ratio", MEAN),
    RULE("*_perc", MEAN),
    RULE("*_time", HIGHEST),
    RULE("maxmemory", LIMIT),
    /* Job queues look for a policy that could lose their keys. */
    RULE("maxmemory_policy", UNUSUAL, "noeviction"),
    /* Every group has the same scripts and functions. */
    RULE("number_of_*", HIGHEST),
    RULE("active_defrag_running", HIGHEST),
    RULE("mem_allocator", FIRST),
    RULE("used_memory*", SUM),
    RULE("allocator_*", SUM),
    RULE("total_system_memory", SUM),
    RULE("rss_overhead_bytes", SUM),
    RULE("mem_*", SUM),
    RULE("lazyfree*", SUM),
    OTHERS(FIRST),
};

static const struct info_rule persistence[] = {
    /* Clients wait while this is 1, and one group must not keep them from the others. */
    RULE("loading", LOWEST),
    RULE("async_loading", LOWEST),
    RULE("*_perc", MEAN),
    RULE("*_status", UNUSUAL, "ok"),
    /* All the data is safe only as far as the least safe group's is. */
    RULE("rdb_last_save_time", LOWEST),
    RULE("aof_enabled", LOWEST),
    RULE("loading_start_time", LOWEST),
    RULE("*_in_progress", HIGHEST),
    RULE("*_scheduled", HIGHEST),
    RULE("*_sec", HIGHEST),
    RULE("*_seconds", HIGHEST),
    RULE("*_age", HIGHEST),
    RULE("*_consecutive_failures", HIGHEST),
    RULE("aof_pending_rewrite", HIGHEST),
    RULE("*_size", SUM),
    RULE("*_bytes", SUM),
    RULE("*_fsync", SUM),
    RULE("current_cow_peak", SUM),
    RULE("current_save_keys_*", SUM),
    RULE("loading_rdb_used_mem", SUM),
    RULE("rdb_changes_since_last_save", SUM),
    RULE("rdb_saves", SUM),
    RULE("rdb_last_load_keys_*", SUM),
    RULE("aof_rewrites", SUM),
    RULE("aof_buffer_length", SUM),
    OTHERS(FIRST),
};

static const struct info_rule stats[] = {
    RULE("*_perc", MEAN),
    /* A proxy subscribes to these, and to prefixes, on every group. */
    RULE("pubsub_*", HIGHEST),
    RULE("tracking_total_prefixes", HIGHEST),
    RULE("latest_fork_usec", HIGHEST),
    RULE("current_*", HIGHEST),
    RULE("*_duration_usec", MEAN),
    RULE("total_*", SUM),
    RULE("instantaneous_*", SUM),
    RULE("sync_*", SUM),
    RULE("expire*", SUM),
    RULE("evicted_*", SUM),
    RULE("keyspace_*", SUM),
    RULE("pubsubshard_channels", SUM),
    RULE("migrate_cached_sockets", SUM),
    RULE("slave_expires_tracked_keys", SUM),
    RULE("active_defrag_*", SUM),
    RULE("tracking_total_*", SUM),
    RULE("unexpected_error_replies", SUM),
    RULE("dump_payload_sanitizations", SUM),
    RULE("io_threaded_*", SUM),
    RULE("reply_buffer_*", SUM),
    OTHERS(FIRST),
};

/* A client that learnt of a replica or another master might connect to it. */
static const struct info_rule replication[] = {
    RULE("role", FIRST),
    RULE("connected_slaves", FIRST),
    RULE("master_failover_state", UNUSUAL, "no-failover"),
    RULE("master_replid*", FIRST),
    RULE("master_repl_offset", SUM),
    RULE("second_repl_offset", FIRST),
    RULE("repl_backlog_active", HIGHEST),
    RULE("repl_backlog_*", SUM),
    OTHERS(OMITTED),
};

static const struct info_rule cpu[] = {
    RULE("used_cpu_*", SUM),
    OTHERS(FIRST),
};

static const struct info_rule commandstats[] = {
    RULE("cmdstat_*", PARTS, "counts"),
    OTHERS(FIRST),
};

static const struct info_rule errorstats[] = {
    RULE("errorstat_*", PARTS, "counts"),
    OTHERS(FIRST),
};

static const struct info_rule latencystats[] = {
    RULE("latency_percentiles_usec_*", PARTS, "percentiles"),
    OTHERS(FIRST),
};

static const struct info_rule keyspace[] = {
    RULE("db*", PARTS, "counts"),
    OTHERS(FIRST),
};

static const struct info_rule counts[] = {
    RULE("usec_per_call", RATIO, "usec", "calls"),
    RULE("avg_ttl", WEIGHTED, "expires"),
    RULE("*calls", SUM),
    RULE("usec", SUM),
    RULE("count", SUM),
    RULE("keys", SUM),
    RULE("expires", SUM),
    RULE("subexpiry", SUM),
    OTHERS(FIRST),
};

/* Percentiles cannot be combined, but the highest is a bound on the true one. */
static const struct info_rule percentiles[] = {
    OTHERS(HIGHEST),
};

const struct info_rule *info_rules_of(struct slice title)
{
    static const struct {
        const char *title;
        const struct info_rule *rules;
    } sections[] = {
        {"server", server},
        {"clients", clients},
        {"memory", memory},
        {"persistence", persistence},
        {"stats", stats},
        {"replication", replication},
        {"cpu", cpu},
        {"commandstats", commandstats},
        {"errorstats", errorstats},
        {"latencystats", latencystats},
        {"keyspace", keyspace},
        {"counts", counts},
        {"percentiles", percentiles},
    };
    for (size_t index = 0; index < ARRAY_LENGTH(sections); index++)
        if (slice_is_word(title, sections[index].title))
            return sections[index].rules;
    return NULL;
}

static bool matches(struct slice pattern, struct slice name)
{
    size_t fixed = pattern.length - 1;
    if (pattern.data[fixed] == '*')
        return slice_begins_with(name, (struct slice){pattern.data, fixed});
    if (pattern.data[0] == '*')
        return name.length >= fixed &&
               memcmp(name.data + name.length - fixed, pattern.data + 1, fixed) == 0;
    return slice_equal(pattern, name);
}

const struct info_rule *info_rule_for(const struct info_rule *rules, struct slice name)
{
    static const struct info_rule unknown = OTHERS(FIRST);
    const struct info_rule *rule = rules ? rules : &unknown;
    while (rule->pattern && !matches(slice_of(rule->pattern), name))
        rule++;
    return rule;
}

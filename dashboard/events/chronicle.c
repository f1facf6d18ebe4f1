#include "dashboard/events/chronicle.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/memory.h"
#include "dashboard/plan/slot_set.h"

void chronicle_clear(struct chronicle *chronicle)
{
    free(chronicle->entries);
    *chronicle = (struct chronicle){0};
}

static struct chronicle_entry *entry_at(const struct chronicle *chronicle, size_t number)
{
    return &chronicle->entries[number % CHRONICLE_LIMIT];
}

void chronicle_add(struct chronicle *chronicle, enum entry_kind kind, int group,
                   const struct address *server, const char *format, ...)
{
    int64_t last_id = chronicle->count ? entry_at(chronicle, chronicle->count - 1)->id : 0;
    if (!chronicle->entries)
        chronicle->entries = memory_new(CHRONICLE_LIMIT, sizeof(*chronicle->entries));
    struct chronicle_entry *entry = entry_at(chronicle, chronicle->count++);
    int64_t now_us = clock_read_us(CLOCK_REALTIME);
    *entry = (struct chronicle_entry){.id = MAX(now_us, last_id + 1), .kind = kind, .group = group};
    memcpy(entry->server, server->text, sizeof(entry->server));
    va_list values;
    va_start(values, format);
    vsnprintf(entry->text.text, sizeof(entry->text.text), format, values);
    va_end(values);

    bool is_bad = kind == ENTRY_SUSPECT || kind == ENTRY_DOWN || kind == ENTRY_UNPROTECTED;
    log_write(is_bad ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "event %s: group %d, server %s: %s",
              chronicle_kind_name(kind), group, entry->server, entry->text.text);
    for (struct chronicle_reader *reader = LIST_FIRST(&chronicle->readers), *next; reader;
         reader = next) {
        next = LIST_NEXT(reader, link);
        reader->wake(reader);
    }
}

static void compare_group(struct chronicle *chronicle, const struct topology_group *before,
                          const struct topology_group *after, bool awaits_replicas)
{
    const struct address *master = topology_master(after);
    if (!address_equal(topology_master(before), master))
        chronicle_add(chronicle, ENTRY_PROMOTED, after->id, master, "it replaces %s",
                      topology_master(before)->text);
    bool is_protected = topology_count_sync(after, SYNC_WHOLE) > 0;
    if (!awaits_replicas || is_protected == (topology_count_sync(before, SYNC_WHOLE) > 0))
        return;
    chronicle_add(chronicle, is_protected ? ENTRY_PROTECTED : ENTRY_UNPROTECTED, after->id, master,
                  is_protected ? "a replica has every answered write"
                               : "no replica is in sync, so none can replace this master");
}

static void compare_moves(struct chronicle *chronicle, const struct topology *before,
                          const struct topology *after)
{
    json_t *ranges = topology_move_ranges(after);
    for (size_t i = 0; i < after->move_count; i++) {
        const struct topology_move *move = &after->moves[i];
        const struct topology_move *earlier = topology_find_move(before, move->id);
        if (move->step == MOVE_CLEANING && (!earlier || earlier->step != MOVE_CLEANING))
            chronicle_add(chronicle, ENTRY_MOVED, move->to,
                          topology_master(topology_find_group(after, move->to)),
                          "move %" PRIu64 " from group %d: %s", move->id, move->from,
                          slot_ranges_describe(json_array_get(ranges, i)).text);
    }
    json_decref(ranges);
}

/* Adds an entry for each server that is in a group of `topology`, and not in that group of `other`.
 */
static void compare_servers(struct chronicle *chronicle, enum entry_kind kind,
                            const struct topology *topology, const struct topology *other)
{
    for (size_t i = 0; i < topology->group_count; i++) {
        const struct topology_group *group = &topology->groups[i],
                                    *twin = topology_find_group(other, group->id);
        for (size_t j = 0; j < group->server_count; j++) {
            const struct topology_server *server = &group->servers[j];
            if (!twin || topology_find_server(twin, &server->address) == twin->server_count)
                chronicle_add(chronicle, kind, group->id, &server->address,
                              "as a %s, with %snode %s", topology_role_name(j),
                              server->is_stock ? "stock " : "", server->node.text);
        }
    }
}

/* For slots that changed hands on the bus, in no move of the topology's. */
static void compare_owners(struct chronicle *chronicle, const struct topology *before,
                           const struct topology *after)
{
    for (size_t i = 0; i < after->group_count; i++) {
        struct slot_set gained = {0};
        bool has_gained = false;
        for (unsigned slot = 0; slot < SLOT_COUNT; slot++) {
            gained.has[slot] = after->owners[slot] == i && !topology_move_of(after, slot) &&
                               before->groups[before->owners[slot]].id != after->groups[i].id;
            has_gained |= gained.has[slot];
        }
        if (!has_gained)
            continue;
        json_t *ranges = slot_set_to_json(&gained);
        chronicle_add(chronicle, ENTRY_MOVED, after->groups[i].id,
                      topology_master(&after->groups[i]), "on the bus: %s",
                      slot_ranges_describe(ranges).text);
        json_decref(ranges);
    }
}

void chronicle_compare(struct chronicle *chronicle, const struct topology *before,
                       const struct topology *after)
{
    if (after->mode != before->mode)
        chronicle_add(chronicle, ENTRY_SWITCHED, after->groups[0].id,
                      topology_master(after->groups), "the whole cluster is in %s mode",
                      topology_mode_name(after->mode));
    if (after->mode == TOPOLOGY_NATIVE) {
        compare_servers(chronicle, ENTRY_LEFT, before, after);
        compare_servers(chronicle, ENTRY_JOINED, after, before);
    }
    if (after->mode == TOPOLOGY_NATIVE && after->lineage != before->lineage)
        compare_owners(chronicle, before, after);
    for (size_t i = 0; i < after->group_count; i++) {
        const struct topology_group *earlier = topology_find_group(before, after->groups[i].id);
        if (earlier)
            compare_group(chronicle, earlier, &after->groups[i], topology_awaits_replicas(after));
    }
    if (after->commits != before->commits)
        compare_moves(chronicle, before, after);
}

const struct chronicle_entry *chronicle_next(const struct chronicle *chronicle, int64_t id)
{
    size_t oldest = chronicle->count - MIN(chronicle->count, CHRONICLE_LIMIT);
    size_t number = chronicle->count;
    while (number > oldest && entry_at(chronicle, number - 1)->id > id)
        number--;
    return number < chronicle->count ? entry_at(chronicle, number) : NULL;
}

const char *chronicle_kind_name(enum entry_kind kind)
{
    static const char *const names[] = {
        [ENTRY_SUSPECT] = "suspect",     [ENTRY_DOWN] = "down",
        [ENTRY_RECOVERED] = "recovered", [ENTRY_PROMOTED] = "promoted",
        [ENTRY_REJOINED] = "rejoined",   [ENTRY_UNPROTECTED] = "unprotected",
        [ENTRY_PROTECTED] = "protected", [ENTRY_MOVED] = "moved",
        [ENTRY_JOINED] = "joined",       [ENTRY_LEFT] = "left",
        [ENTRY_SWITCHED] = "switched",
    };
    return names[kind];
}

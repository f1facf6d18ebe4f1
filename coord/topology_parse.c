/* Reads the topology's stored form. */
#include "coord/topology.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/memory.h"
#include "coord/topology_fields.h"

/* Every JSON reader holds integers up to here exactly. */
static const json_int_t epoch_limit = (1LL << 53) - 1;

static bool read_header(struct topology *topology, json_t *root, struct error *error)
{
    json_t *format = json_object_get(root, "format");
    if (!fields_is_between(format, 1, LLONG_MAX))
        return error_set(error,
                         "expected a JSON object whose \"format\" is a whole number, 1 to %d",
                         TOPOLOGY_FORMAT);
    if (json_integer_value(format) > TOPOLOGY_FORMAT)
        return error_set(error,
                         "format %lld is newer than this version of Keyway, which reads formats "
                         "up to %d; upgrade Keyway",
                         json_integer_value(format), TOPOLOGY_FORMAT);

    if (!topology_mode_parse(slice_of(fields_text(root, "mode")), &topology->mode))
        return error_set(error, "\"mode\" must be \"proxied\" or \"native\"");

    static const char *const fields[] = {
        "format",    "cluster_id", "epoch",    "mode",      "settings", "last_group", "groups",
        "last_move", "moves",      "arrivals", "roll_call", "switch",   NULL};
    if (!fields_check(root, fields, error))
        return false;

    const char *id = fields_text(root, "cluster_id");
    size_t digits = sizeof(topology->cluster_id) - 1;
    if (strlen(id) != digits || strspn(id, "0123456789abcdef") != digits)
        return error_set(error, "\"cluster_id\" must be %zu hexadecimal digits in lower case",
                         digits);
    memcpy(topology->cluster_id, id, digits + 1);

    json_t *epoch = json_object_get(root, "epoch");
    if (!fields_is_between(epoch, 1, epoch_limit))
        return error_set(error, "\"epoch\" must be a whole number from 1 to %lld", epoch_limit);
    topology->epoch = json_integer_value(epoch);
    return true;
}

static bool read_switch(struct topology *topology, json_t *entry, struct error *error)
{
    static const char *const fields[] = {"step", "since", "failure", NULL};
    json_int_t since = 0;
    if (!entry)
        return true;
    if (!fields_check(entry, fields, error) ||
        !fields_read_optional(entry, "since", (json_int_t)topology->epoch, &since, error) ||
        !fields_read_text(entry, "failure", topology->switch_failure, TOPOLOGY_FAILURE_SIZE, error))
        return error_set(error, "switch: %s", error->text);
    topology->switch_since = since;
    struct slice step = slice_of(fields_text(entry, "step"));
    for (; topology->switch_step <= SWITCH_UNDOING; topology->switch_step++)
        if (slice_is_word(step, topology_switch_name(topology->switch_step)))
            return true;
    return error_set(error,
                     "switch: \"step\" must be none, preparing, holding, finishing or undoing");
}

static bool read_settings(struct topology *topology, json_t *settings, struct error *error)
{
    if (settings && !json_is_object(settings))
        return error_set(error, "\"settings\" must be an object of names and values");
    const char *name;
    json_t *value;
    json_object_foreach (settings, name, value) {
        char number[sizeof("-9223372036854775808")];
        snprintf(number, sizeof(number), "%lld", json_integer_value(value));
        const char *text = json_is_integer(value) ? number : json_string_value(value);
        if (!text)
            return error_set(error, "settings: the value of \"%s\" must be a string", name);
        if (!settings_set(topology->settings, name, text, error))
            return error_set(error, "settings: %s", error->text);
    }
    return true;
}

/* Gives a slot to the group, or the move, that was added last. */
typedef bool slot_taker(struct topology *topology, unsigned slot, struct error *error);

static bool own_slot(struct topology *topology, unsigned slot, struct error *error)
{
    if (topology->owners[slot] != TOPOLOGY_NO_OWNER)
        return error_set(error, "slot %u is already owned by group %d; give each slot to one group",
                         slot, topology->groups[topology->owners[slot]].id);
    topology->owners[slot] = (uint16_t)(topology->group_count - 1);
    return true;
}

static bool move_slot(struct topology *topology, unsigned slot, struct error *error)
{
    if (topology->moving[slot] != TOPOLOGY_NO_MOVE)
        return error_set(error, "slot %u is already in a move", slot);
    topology->moving[slot] = (uint16_t)(topology->move_count - 1);
    return true;
}

static bool read_slots(struct topology *topology, json_t *ranges, slot_taker *take,
                       struct error *error)
{
    if (!json_is_array(ranges))
        return error_set(error, "\"slots\" must be an array of [first, last] ranges");
    for (size_t i = 0; i < json_array_size(ranges); i++) {
        json_t *range = json_array_get(ranges, i);
        json_t *first = json_array_get(range, 0), *last = json_array_get(range, 1);
        if (json_array_size(range) != 2 || !fields_is_between(first, 0, SLOT_COUNT - 1) ||
            !fields_is_between(last, json_integer_value(first), SLOT_COUNT - 1))
            return error_set(error,
                             "slot range %zu must be [first, last] with 0 <= first <= last <= %d",
                             i + 1, SLOT_COUNT - 1);
        for (json_int_t slot = json_integer_value(first); slot <= json_integer_value(last); slot++)
            if (!take(topology, (unsigned)slot, error))
                return false;
    }
    return true;
}

static int group_id(const json_t *group)
{
    return (int)json_integer_value(json_object_get(group, "id"));
}

static bool read_failover(const struct topology *topology, struct topology_group *group,
                          json_t *failover, struct error *error)
{
    static const char *const fields[] = {"step", "since", NULL};
    json_int_t since = 0;
    if (!failover)
        return true;
    if (!fields_check(failover, fields, error) ||
        !fields_read_optional(failover, "since", (json_int_t)topology->epoch, &since, error))
        return error_set(error, "failover: %s", error->text);
    group->failover_since = since;
    struct slice step = slice_of(fields_text(failover, "step"));
    for (group->failover = FAILOVER_HOLDING; group->failover <= FAILOVER_ELECTING;
         group->failover++)
        if (slice_is_word(step, topology_failover_name(group->failover)))
            return true;
    return error_set(error, "failover: \"step\" must be holding or electing");
}

/* Of the group that was added last. */
static bool read_details(struct topology *topology, json_t *entry, struct error *error)
{
    struct topology_group *group = &topology->groups[topology->group_count - 1];
    json_int_t weight = TOPOLOGY_USUAL_WEIGHT, fence = 0;
    if (!fields_read_optional(entry, "weight", TOPOLOGY_WEIGHT_LIMIT, &weight, error) ||
        !fields_read_optional(entry, "fence", (json_int_t)topology->epoch, &fence, error))
        return false;
    group->weight = (int)weight;
    group->fence = fence;
    return fields_read_text(entry, "promoted_run", group->promoted_run, sizeof(group->promoted_run),
                            error) &&
           read_failover(topology, group, json_object_get(entry, "failover"), error) &&
           read_slots(topology, json_object_get(entry, "slots"), own_slot, error);
}

static bool read_group(struct topology *topology, json_t *group, struct error *error)
{
    static const char *const fields[] = {"id",      "weight",   "fence",        "slots",
                                         "servers", "failover", "promoted_run", NULL};
    json_t *entries = json_object_get(group, "servers");
    struct topology_server *servers = memory_new(json_array_size(entries), sizeof(*servers));
    bool valid = fields_check(group, fields, error) && fields_read_servers(entries, servers, error);
    if (valid)
        topology_add_group(topology, group_id(group), servers, json_array_size(entries));
    free(servers);
    if (!valid || !read_details(topology, group, error))
        return error_set(error, "group %d: %s", group_id(group), error->text);
    return true;
}

struct group_entry {
    int id;
    json_t *group;
};

static int compare_entries(const void *left, const void *right)
{
    return ((const struct group_entry *)left)->id - ((const struct group_entry *)right)->id;
}

static bool read_groups(struct topology *topology, json_t *groups, struct error *error)
{
    size_t count = json_array_size(groups);
    if (count == 0 || count > TOPOLOGY_GROUP_LIMIT)
        return error_set(error, "\"groups\" must be an array of 1 to %d groups",
                         TOPOLOGY_GROUP_LIMIT);
    struct group_entry *entries = memory_new(count, sizeof(*entries));
    bool valid = true;
    for (size_t i = 0; valid && i < count; i++) {
        json_t *group = json_array_get(groups, i);
        entries[i] = (struct group_entry){group_id(group), group};
        if (!fields_is_between(json_object_get(group, "id"), 1, INT_MAX))
            valid = error_set(error, "entry %zu of \"groups\" needs an \"id\" from 1 to %d", i + 1,
                              INT_MAX);
    }
    if (valid)
        qsort(entries, count, sizeof(*entries), compare_entries);
    for (size_t i = 0; valid && i < count; i++)
        valid = read_group(topology, entries[i].group, error);
    free(entries);
    return valid;
}

static bool read_step(struct topology_move *move, const char *name, struct error *error)
{
    for (move->step = MOVE_WAITING; move->step <= MOVE_UNDOING; move->step++)
        if (slice_is_word(slice_of(name), topology_step_name(move->step)))
            return true;
    return error_set(error, "\"step\" must be waiting, copying, holding, cleaning or undoing");
}

static bool read_move(struct topology *topology, json_t *entry, struct error *error)
{
    static const char *const fields[] = {"id",    "from",       "to",      "slots",  "step",
                                         "since", "target_run", "failure", "by_key", NULL};
    struct topology_move *move = &topology->moves[topology->move_count++];
    json_int_t id = 0, from = 0, to = 0, since = 0;
    if (!fields_check(entry, fields, error) ||
        !fields_read_optional(entry, "id", epoch_limit, &id, error) ||
        !fields_read_optional(entry, "from", INT_MAX, &from, error) ||
        !fields_read_optional(entry, "to", INT_MAX, &to, error) ||
        !fields_read_optional(entry, "since", (json_int_t)topology->epoch, &since, error))
        return false;
    *move = (struct topology_move){.id = id, .from = (int)from, .to = (int)to, .since = since};
    topology->last_move = MAX(topology->last_move, move->id);
    const json_t *by_key = json_object_get(entry, "by_key");
    if (by_key && !json_is_boolean(by_key))
        return error_set(error, "\"by_key\" must be true or false");
    move->is_by_key = json_is_true(by_key);
    return read_step(move, fields_text(entry, "step"), error) &&
           fields_read_text(entry, "target_run", move->target_run, sizeof(move->target_run),
                            error) &&
           fields_read_text(entry, "failure", move->failure, sizeof(move->failure), error) &&
           read_slots(topology, json_object_get(entry, "slots"), move_slot, error);
}

static bool read_moves(struct topology *topology, json_t *moves, struct error *error)
{
    size_t count = json_array_size(moves);
    if ((moves && !json_is_array(moves)) || count > TOPOLOGY_MOVE_LIMIT)
        return error_set(error, "\"moves\" must be an array of at most %d moves",
                         TOPOLOGY_MOVE_LIMIT);
    topology->moves = memory_new(count, sizeof(*topology->moves));
    for (size_t i = 0; i < count; i++)
        if (!read_move(topology, json_array_get(moves, i), error))
            return error_set(error, "entry %zu of \"moves\": %s", i + 1, error->text);
    return true;
}

static bool read_counters(struct topology *topology, json_t *root, struct error *error)
{
    json_int_t group = 0, move = 0, roll_call = 0;
    bool valid =
        fields_read_optional(root, "last_group", INT_MAX, &group, error) &&
        fields_read_optional(root, "last_move", epoch_limit, &move, error) &&
        fields_read_optional(root, "roll_call", (json_int_t)topology->epoch, &roll_call, error);
    topology->roll_call = roll_call;
    topology->last_group = (int)group;
    topology->last_move = move;
    return valid;
}

static bool read_ages(struct topology *topology, const json_t *runs)
{
    size_t slot = 0;
    for (size_t i = 0; i < json_array_size(runs); i += 2) {
        json_t *length = json_array_get(runs, i), *age = json_array_get(runs, i + 1);
        if (!fields_is_between(length, 1, SLOT_COUNT - (json_int_t)slot) ||
            !fields_is_between(age, 0, TOPOLOGY_OLDEST))
            return false;
        memset(topology->ages + slot, (int)json_integer_value(age), json_integer_value(length));
        slot += json_integer_value(length);
    }
    return slot == SLOT_COUNT;
}

static bool read_arrivals(struct topology *topology, json_t *arrivals, struct error *error)
{
    static const char *const fields[] = {"commits", "drift", "ages", NULL};
    json_int_t commits = 0, drift = 0;
    if (!arrivals)
        return true;
    if (!fields_check(arrivals, fields, error) ||
        !fields_read_optional(arrivals, "commits", epoch_limit, &commits, error) ||
        !fields_read_optional(arrivals, "drift", UINT32_MAX, &drift, error))
        return error_set(error, "arrivals: %s", error->text);
    topology->commits = commits;
    topology->drift = (uint32_t)drift;
    return read_ages(topology, json_object_get(arrivals, "ages")) ||
           error_set(error,
                     "arrivals: \"ages\" must be pairs of a number of slots and an age from 0 to "
                     "%d, for %d slots in all; correct it, or remove \"arrivals\"",
                     TOPOLOGY_OLDEST, SLOT_COUNT);
}

struct topology *topology_parse(struct slice document, struct error *error)
{
    json_error_t syntax;
    json_t *root = json_loadb(document.length ? document.data : "", document.length,
                              JSON_REJECT_DUPLICATES, &syntax);
    if (!root) {
        /* jansson quotes the text near the fault, which may be a password. */
        char *quotation = strstr(syntax.text, " near '");
        if (quotation)
            *quotation = '\0';
        error_format(error, "not valid JSON at line %d, column %d: %s", syntax.line, syntax.column,
                     syntax.text);
        return NULL;
    }

    struct topology *topology = topology_new();
    if (!read_header(topology, root, error) || !read_counters(topology, root, error) ||
        !read_switch(topology, json_object_get(root, "switch"), error) ||
        !read_settings(topology, json_object_get(root, "settings"), error) ||
        !read_groups(topology, json_object_get(root, "groups"), error) ||
        !read_moves(topology, json_object_get(root, "moves"), error) ||
        !read_arrivals(topology, json_object_get(root, "arrivals"), error) ||
        !topology_validate(topology, error)) {
        topology_release(topology);
        topology = NULL;
    } else {
        topology_tidy_sync(topology);
        topology_summarise(topology);
    }
    json_decref(root);
    return topology;
}

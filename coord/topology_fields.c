#include "coord/topology_fields.h"

#include <stdio.h>

bool fields_check(json_t *object, const char *const *known, struct error *error)
{
    if (!json_is_object(object))
        return error_set(error, "expected a JSON object");
    const char *name;
    json_t *value;
    json_object_foreach (object, name, value) {
        const char *const *candidate = known;
        while (*candidate && strcmp(*candidate, name) != 0)
            candidate++;
        if (!*candidate)
            return error_set(error, "unknown field \"%s\"; correct or remove it", name);
    }
    return true;
}

bool fields_is_between(const json_t *value, json_int_t lowest, json_int_t highest)
{
    return json_is_integer(value) && json_integer_value(value) >= lowest &&
           json_integer_value(value) <= highest;
}

bool fields_read_optional(const json_t *object, const char *name, json_int_t highest,
                          json_int_t *number, struct error *error)
{
    const json_t *value = json_object_get(object, name);
    if (value && !fields_is_between(value, 0, highest))
        return error_set(error, "\"%s\" must be a whole number from 0 to %lld", name, highest);
    *number = value ? json_integer_value(value) : *number;
    return true;
}

const char *fields_text(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));
    return text ? text : "";
}

bool fields_read_text(const json_t *object, const char *name, char *text, size_t size,
                      struct error *error)
{
    if ((size_t)snprintf(text, size, "%s", fields_text(object, name)) >= size)
        return error_set(error, "\"%s\" must be shorter than %zu bytes", name, size);
    return true;
}

bool fields_read_flag(const json_t *entry, const char *name, bool *flag, struct error *error)
{
    const json_t *value = json_object_get(entry, name);
    *flag = json_is_true(value);
    return !value || json_is_boolean(value) ||
           error_set(error, "\"%s\" must be true or false", name);
}

static bool read_sync(const json_t *entry, struct topology_server *server, struct error *error)
{
    if (!json_object_get(entry, "sync"))
        return true;
    for (server->sync = SYNC_NONE; server->sync <= SYNC_WHOLE; server->sync++)
        if (slice_is_word(slice_of(fields_text(entry, "sync")), topology_sync_name(server->sync)))
            return true;
    return error_set(error, "\"sync\" must be none, joining or whole");
}

static bool read_node(const json_t *entry, struct topology_server *server, struct error *error)
{
    if (!fields_read_flag(entry, "stock", &server->is_stock, error))
        return false;
    if (server->is_stock)
        server->node = server->address;
    if (json_object_get(entry, "node") &&
        !address_parse(&server->node, fields_text(entry, "node"), error))
        return error_set(error, "\"node\": %s", error->text);
    if (server->is_stock != address_equal(&server->node, &server->address))
        return error_set(error,
                         "\"node\" must equal \"redis\" for a \"stock\" node, and only then");
    if (json_object_get(entry, "node_id") &&
        !cluster_id_is_valid(slice_of(fields_text(entry, "node_id"))))
        return error_set(error, "\"node_id\" must be %d lower-case letters and digits",
                         CLUSTER_ID_LENGTH);
    return fields_read_text(entry, "node_id", server->node_id, sizeof(server->node_id), error);
}

static bool read_server(json_t *entry, struct topology_server *server, bool *is_master,
                        struct error *error)
{
    static const char *const fields[] = {"redis", "role",    "sync",  "successor",
                                         "node",  "node_id", "stock", NULL};
    if (!fields_check(entry, fields, error) || !read_sync(entry, server, error) ||
        !fields_read_flag(entry, "successor", &server->is_successor, error))
        return false;
    struct slice role = slice_of(fields_text(entry, "role"));
    *is_master = slice_is_word(role, "master");
    if (!*is_master && !slice_is_word(role, "replica"))
        return error_set(error, "\"role\" must be \"master\" or \"replica\"");
    if (!address_parse(&server->address, fields_text(entry, "redis"), error))
        return error_set(error, "\"redis\": %s", error->text);
    return read_node(entry, server, error);
}

bool fields_read_servers(json_t *entries, struct topology_server *servers, struct error *error)
{
    size_t masters = 0;
    for (size_t i = 0; i < json_array_size(entries); i++) {
        struct topology_server server = {0};
        bool is_master;
        if (!read_server(json_array_get(entries, i), &server, &is_master, error))
            return error_set(error, "server %zu: %s", i + 1, error->text);
        if (is_master && ++masters == 1) {
            memmove(servers + 1, servers, i * sizeof(*servers));
            servers[0] = server;
        } else {
            servers[i] = server;
        }
    }
    if (masters != 1)
        return error_set(error, "\"servers\" must list exactly one master, not %zu", masters);
    return true;
}

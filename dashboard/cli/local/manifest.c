#include "dashboard/cli/local/manifest.h"

#include <assert.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/memory.h"

enum {
    FORMAT = 1,
    NATIVE_FORMAT = 2, /* adds "mode", and is written only for a cluster that needs that */
};

/* The 50 ports from offset 150 are kept for nodes, one beside each server. */
static const struct {
    const char *name, *field;
    int default_port, port_offset, limit;
} kinds[MEMBER_KIND_COUNT] = {
    [MEMBER_SERVER] = {"server", "servers", 19100, 100, MANIFEST_MAX_SERVERS},
    [MEMBER_DASHBOARD] = {"dashboard", "dashboards", MANIFEST_DASHBOARD_PORT, 80,
                          MANIFEST_MAX_DASHBOARDS},
    [MEMBER_PROXY] = {"proxy", "proxies", MANIFEST_PROXY_PORT, 0, MANIFEST_MAX_PROXIES},
    [MEMBER_NODE] = {.name = "node"},
};

const char *member_kind_name(enum member_kind kind)
{
    return kinds[kind].name;
}

struct address manifest_address(int port)
{
    struct address address = {.host = MANIFEST_HOST, .port = port};
    snprintf(address.text, sizeof(address.text), MANIFEST_HOST ":%d", port);
    return address;
}

int manifest_count(const struct manifest *manifest, enum member_kind kind)
{
    int count = 0;
    for (size_t i = 0; i < manifest->member_count; i++)
        count += manifest->members[i].kind == kind;
    return count;
}

static bool uses_port(const struct manifest *manifest, int port)
{
    for (size_t i = 0; i < manifest->member_count; i++) {
        if (manifest->members[i].port == port)
            return true;
    }
    return false;
}

void manifest_add(struct manifest *manifest, enum member_kind kind)
{
    assert(manifest_count(manifest, kind) < kinds[kind].limit);
    int port = manifest->port_base ? manifest->port_base + kinds[kind].port_offset
                                   : kinds[kind].default_port;
    while (uses_port(manifest, port))
        port++;
    manifest->members[manifest->member_count++] = (struct member){kind, port};
}

static bool read_number(const json_t *object, const char *name, int least, int *number,
                        struct error *error)
{
    const json_t *field = json_object_get(object, name);
    json_int_t value = json_integer_value(field);
    if (!json_is_integer(field) || value < least || value > UINT16_MAX)
        return error_set(error, "\"%s\" must be a whole number from %d to %d", name, least,
                         UINT16_MAX);
    *number = (int)value;
    return true;
}

static bool read_members(struct manifest *manifest, const json_t *root, enum member_kind kind,
                         struct error *error)
{
    const json_t *list = json_object_get(root, kinds[kind].field);
    if (json_array_size(list) < 1 || json_array_size(list) > (size_t)kinds[kind].limit)
        return error_set(error, "\"%s\" must be a list of 1 to %d items", kinds[kind].field,
                         kinds[kind].limit);
    for (size_t i = 0; i < json_array_size(list); i++) {
        int port;
        if (!read_number(json_array_get(list, i), "port", 1, &port, error))
            return error_set(error, "in \"%s\", %s", kinds[kind].field, error->text);
        if (kind == MEMBER_SERVER && port > UINT16_MAX - MANIFEST_NODE_OFFSET - MANIFEST_BUS_OFFSET)
            return error_set(error, "port %d leaves no room for its node's ports", port);
        if (uses_port(manifest, port))
            return error_set(error, "port %d is listed twice", port);
        manifest->members[manifest->member_count++] = (struct member){kind, port};
    }
    return true;
}

static bool read_fields(struct manifest *manifest, const json_t *root, struct error *error)
{
    int format;
    if (!read_number(root, "format", 1, &format, error))
        return false;
    if (format > NATIVE_FORMAT)
        return error_set(error, "it has format %d, which needs a newer version of Keyway", format);

    const char *mode = json_string_value(json_object_get(root, "mode"));
    manifest->is_native = mode && strcmp(mode, "native") == 0;
    if (format == NATIVE_FORMAT && !manifest->is_native && !(mode && strcmp(mode, "proxied") == 0))
        return error_set(error, "\"mode\" must be proxied or native");

    const json_t *id = json_object_get(root, "cluster_id");
    if (json_string_length(id) == sizeof(manifest->cluster_id) - 1)
        memcpy(manifest->cluster_id, json_string_value(id), sizeof(manifest->cluster_id));
    else if (!json_is_null(id))
        return error_set(error, "\"cluster_id\" must be the topology's, 32 characters long");

    for (enum member_kind kind = 0; kind < MEMBER_NODE; kind++) {
        if (!read_members(manifest, root, kind, error))
            return false;
    }
    return read_number(root, "groups", 1, &manifest->groups, error) &&
           read_number(root, "replicas", 0, &manifest->replicas, error) &&
           read_number(root, "threads", 0, &manifest->threads, error) &&
           read_number(root, "port_base", 0, &manifest->port_base, error);
}

bool manifest_parse(struct manifest *manifest, struct slice document, struct error *error)
{
    *manifest = (struct manifest){0};
    json_error_t cause;
    json_t *root = json_loadb(document.data, document.length, JSON_REJECT_DUPLICATES, &cause);
    if (!root)
        return error_set(error, "line %d: %s", cause.line, cause.text);
    bool valid = read_fields(manifest, root, error);
    json_decref(root);
    return valid;
}

char *manifest_format(const struct manifest *manifest)
{
    json_t *root = memory_require(json_pack(
        "{si ss* ss? si si si si}", "format", manifest->is_native ? NATIVE_FORMAT : FORMAT, "mode",
        manifest->is_native ? "native" : NULL, "cluster_id",
        *manifest->cluster_id ? manifest->cluster_id : NULL, "groups", manifest->groups, "replicas",
        manifest->replicas, "threads", manifest->threads, "port_base", manifest->port_base));
    for (enum member_kind kind = 0; kind < MEMBER_NODE; kind++)
        json_object_set_new(root, kinds[kind].field, json_array());
    for (size_t i = 0; i < manifest->member_count; i++) {
        const struct member *member = &manifest->members[i];
        json_array_append_new(json_object_get(root, kinds[member->kind].field),
                              json_pack("{si}", "port", member->port));
    }
    char *text = memory_require(json_dumps(root, JSON_INDENT(2)));
    char *document = memory_format("%s\n", text);
    free(text);
    json_decref(root);
    return document;
}

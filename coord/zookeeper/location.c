#include "coord/zookeeper/location.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/memory.h"
#include "common/slice.h"

enum {
    CHROOT_LIMIT = 255
};

static bool is_name(const char *name)
{
    for (const char *next = name; *next; next++) {
        if (!isalnum((unsigned char)*next) && !strchr(".-_", *next))
            return false;
    }
    return *name && strcmp(name, ".") != 0 && strcmp(name, "..") != 0;
}

static bool read_hosts(struct zookeeper_location *location, char *list, struct error *error)
{
    while (list) {
        char *host = strsep(&list, ",");
        host += strspn(host, " ");
        for (size_t length = strlen(host); length > 0 && host[length - 1] == ' ';)
            host[--length] = '\0';
        if (location->host_count == ZOOKEEPER_HOST_LIMIT)
            return error_set(error, "list at most %d servers", ZOOKEEPER_HOST_LIMIT);
        if (!address_parse(&location->hosts[location->host_count++], host, error))
            return false;
    }
    return true;
}

/* `names` is the chroot without its first slash, or NULL. */
static bool read_chroot(struct zookeeper_location *location, char *names, struct error *error)
{
    if (names && strlen(names) >= CHROOT_LIMIT)
        return error_set(error, "the chroot must have at most %d characters", CHROOT_LIMIT);
    char *end = location->root;
    while (names && *names) {
        const char *name = strsep(&names, "/");
        if (!is_name(name))
            return error_set(error, "the chroot comes once, after the last server, and its names "
                                    "may hold only letters, digits, '.', '-' and '_'");
        end = stpcpy(stpcpy(end, "/"), name);
    }
    return true;
}

bool zookeeper_location_parse(struct zookeeper_location *location, const char *text,
                              const char *cluster_name, struct error *error)
{
    *location = (struct zookeeper_location){0};
    char *hosts = memory_copy_text(text), *chroot = hosts;
    strsep(&chroot, "/");
    bool valid = read_hosts(location, hosts, error) && read_chroot(location, chroot, error);
    free(hosts);
    if (!valid)
        return error_set(error, "zookeeper must be HOST:PORT[,HOST:PORT...][/CHROOT]: %s",
                         error->text);
    if (!is_name(cluster_name))
        return error_set(error, "cluster-name may hold only letters, digits, '.', '-' and '_'");
    size_t length = strlen(location->root);
    snprintf(location->root + length, sizeof(location->root) - length, "/keyway-%s", cluster_name);
    return true;
}

/* The rig of a file store in a scratch directory. */
#pragma once

#include <ftw.h>
#include <limits.h>

#include "coord/file/file_store.h"
#include "tests/unit/store_rig.h"

struct rig_path {
    char text[PATH_MAX];
};

static inline struct rig_path file_rig_path(const struct rig *rig, const char *name)
{
    struct rig_path path;
    snprintf(path.text, sizeof(path.text), "%s/%s", rig->location, name);
    return path;
}

static inline int file_rig_remove_entry(const char *path, const struct stat *status, int type,
                                        struct FTW *position)
{
    (void)status, (void)type, (void)position;
    return remove(path);
}

static inline void file_rig_remove(const struct rig *rig, const char *name)
{
    assert_int_equal(
        nftw(file_rig_path(rig, name).text, file_rig_remove_entry, 4, FTW_DEPTH | FTW_PHYS), 0);
}

static inline struct store *file_rig_open(struct rig *rig, struct event_base *base)
{
    struct error error;
    struct store *store = file_store_open(base, rig->location, &error);
    assert_non_null(store);
    return store;
}

static inline void file_rig_expire_leader(struct rig *rig)
{
    file_rig_remove(rig, "leader.lock");
}

static inline void file_rig_expire_records(struct rig *rig)
{
    file_rig_remove(rig, "proxies");
}

static inline int file_rig_create(void **state)
{
    const char *directory = getenv("TMPDIR");
    struct rig *rig = memory_new(1, sizeof(*rig));
    *rig = (struct rig){event_base_new(), file_rig_open, file_rig_expire_leader,
                        file_rig_expire_records,
                        memory_format("%s/keyway-test-XXXXXX", directory ? directory : "/tmp")};
    *state = rig;
    return mkdtemp(rig->location) ? 0 : -1;
}

static inline int file_rig_destroy(void **state)
{
    struct rig *rig = *state;
    file_rig_remove(rig, "");
    event_base_free(rig->base);
    free(rig->location);
    free(rig);
    return 0;
}

#define file_rig_test(test) cmocka_unit_test_setup_teardown(test, file_rig_create, file_rig_destroy)

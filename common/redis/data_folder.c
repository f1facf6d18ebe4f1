#include "common/redis/data_folder.h"

#include <dirent.h>
#include <jansson.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/atomic_file.h"
#include "common/memory.h"

#define APPEND_MANIFEST DATA_FOLDER_APPEND_DIR "/" DATA_FOLDER_APPEND_FILE ".manifest"
#define SEAL "stopped.json"
#define FIRST_BASE DATA_FOLDER_APPEND_FILE ".1.base."
/* Redis writes this before the first command. */
#define LONGEST_PREAMBLE "*2\r\n$6\r\nSELECT\r\n$2\r\n15\r\n"

enum {
    SEAL_FORMAT = 1
};

struct entry {
    char path[PATH_MAX + sizeof(APPEND_MANIFEST)];
};

static struct entry inside(const char *folder, const char *name)
{
    struct entry entry;
    snprintf(entry.path, sizeof(entry.path), "%s/%s", folder, name);
    return entry;
}

static bool exists(const char *path)
{
    struct stat file;
    return lstat(path, &file) == 0;
}

struct append_only_files {
    long long bytes;
    bool has_history; /* a command, or a snapshot that has replaced the empty first one */
};

static struct append_only_files survey(const char *folder)
{
    struct append_only_files files = {0};
    DIR *listing = opendir(inside(folder, DATA_FOLDER_APPEND_DIR).path);
    if (!listing)
        return files;
    for (const struct dirent *entry; (entry = readdir(listing));) {
        const char *name = entry->d_name;
        struct stat file;
        if (strstr(name, DATA_FOLDER_APPEND_FILE) != name ||
            fstatat(dirfd(listing), name, &file, 0) != 0)
            continue;
        files.bytes += file.st_size;
        if (strstr(name, ".incr."))
            files.has_history |= (size_t)file.st_size > strlen(LONGEST_PREAMBLE);
        else if (strstr(name, ".base."))
            files.has_history |= !strstr(name, FIRST_BASE) && file.st_size > 0;
    }
    closedir(listing);
    return files;
}

static bool check_seal(const char *folder, struct error *error)
{
    struct entry seal = inside(folder, SEAL);
    if (!exists(seal.path))
        return true;
    json_t *record = json_load_file(seal.path, 0, NULL);
    int format = 0;
    json_int_t sealed = 0;
    bool readable =
        json_unpack(record, "{si sI}", "format", &format, "append_only_bytes", &sealed) == 0;
    json_decref(record);
    if (!readable || format != SEAL_FORMAT)
        return error_set(error, "%s is damaged or from a newer version; remove it to start anyway",
                         seal.path);

    long long bytes = survey(folder).bytes;
    if (bytes < sealed)
        return error_set(error,
                         "the append-only files in %s held %lld bytes when the server stopped, and "
                         "now hold %lld; restore them, or accept the loss by removing %s",
                         inside(folder, DATA_FOLDER_APPEND_DIR).path, (long long)sealed, bytes,
                         seal.path);
    return true;
}

bool data_folder_may_start_empty(const char *folder)
{
    return exists(inside(folder, DATA_FOLDER_START_EMPTY).path);
}

bool data_folder_check(const char *folder, bool has_held_data, struct error *error)
{
    if (data_folder_may_start_empty(folder))
        return true;
    struct entry manifest = inside(folder, APPEND_MANIFEST);
    const char *needed = exists(folder) ? manifest.path : folder;
    if (has_held_data && !exists(needed))
        return error_set(error,
                         "%s is missing; restore the server's folder from a backup or from another "
                         "server of its group, or let it start with no data by creating %s",
                         needed, inside(folder, DATA_FOLDER_START_EMPTY).path);
    return check_seal(folder, error);
}

bool data_folder_has_history(const char *folder)
{
    return !data_folder_may_start_empty(folder) && survey(folder).has_history;
}

void data_folder_seal(const char *folder)
{
    char *record = memory_format("{\"format\": %d, \"append_only_bytes\": %lld}\n", SEAL_FORMAT,
                                 survey(folder).bytes);
    /* The data is safe without it; the next start just checks less. */
    struct error ignored;
    atomic_file_write(inside(folder, SEAL).path, slice_of(record), &ignored);
    free(record);
}

bool data_folder_unseal(const char *folder)
{
    return unlink(inside(folder, SEAL).path) == 0;
}

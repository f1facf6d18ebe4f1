#include "dashboard/cli/local/server_folder.h"

#include <dirent.h>
#include <jansson.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/atomic_file.h"
#include "common/memory.h"

#define APPEND_MANIFEST SERVER_FOLDER_APPEND_DIR "/" SERVER_FOLDER_APPEND_FILE ".manifest"
#define SEAL "stopped.json"
/* The operator's word that the server may start without its data. */
#define START_EMPTY "start-empty"

enum {
    SEAL_FORMAT = 1
};

struct path server_folder_path(const struct directory *directory, int port)
{
    return directory_path(directory, DIRECTORY_SERVERS "/%d", port);
}

static struct path inside(const struct directory *directory, int port, const char *name)
{
    return directory_path(directory, DIRECTORY_SERVERS "/%d/%s", port, name);
}

static long long append_only_bytes(const struct directory *directory, int port)
{
    DIR *folder = opendir(inside(directory, port, SERVER_FOLDER_APPEND_DIR).text);
    if (!folder)
        return 0;
    long long bytes = 0;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        struct stat file;
        if (strstr(entry->d_name, SERVER_FOLDER_APPEND_FILE) == entry->d_name &&
            fstatat(dirfd(folder), entry->d_name, &file, 0) == 0)
            bytes += file.st_size;
    }
    closedir(folder);
    return bytes;
}

static bool check_seal(const struct directory *directory, int port, struct error *error)
{
    struct path seal = inside(directory, port, SEAL);
    if (!path_exists(seal.text))
        return true;
    json_t *record = json_load_file(seal.text, 0, NULL);
    int format = 0;
    json_int_t sealed = 0;
    bool readable =
        json_unpack(record, "{si sI}", "format", &format, "append_only_bytes", &sealed) == 0;
    json_decref(record);
    if (!readable || format != SEAL_FORMAT)
        return error_set(error, "%s is damaged or from a newer version; remove it to start anyway",
                         seal.text);

    long long bytes = append_only_bytes(directory, port);
    if (bytes < sealed)
        return error_set(error,
                         "the append-only files in %s held %lld bytes when the server stopped, and "
                         "now hold %lld; restore them, or accept the loss by removing %s",
                         inside(directory, port, SERVER_FOLDER_APPEND_DIR).text, (long long)sealed,
                         bytes, seal.text);
    return true;
}

bool server_folder_check(const struct directory *directory, int port, struct error *error)
{
    struct path consent = inside(directory, port, START_EMPTY);
    if (path_exists(consent.text))
        return true;
    struct path needed = server_folder_path(directory, port);
    if (path_exists(needed.text))
        needed = inside(directory, port, APPEND_MANIFEST);
    if (!path_exists(needed.text))
        return error_set(error,
                         "%s is missing; restore the server's folder from a backup or from another "
                         "server of its group, or let it start with no data by creating %s",
                         needed.text, consent.text);
    return check_seal(directory, port, error);
}

void server_folder_seal(const struct directory *directory, int port)
{
    char *record = memory_format("{\"format\": %d, \"append_only_bytes\": %lld}\n", SEAL_FORMAT,
                                 append_only_bytes(directory, port));
    /* The data is safe without it; the next start just checks less. */
    struct error ignored;
    atomic_file_write(inside(directory, port, SEAL).text, slice_of(record), &ignored);
    free(record);
}

bool server_folder_unseal(const struct directory *directory, int port)
{
    return unlink(inside(directory, port, SEAL).text) == 0;
}

void server_folder_mark_used(const struct directory *directory, int port)
{
    unlink(inside(directory, port, START_EMPTY).text);
}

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
#define FIRST_BASE SERVER_FOLDER_APPEND_FILE ".1.base."
/* Redis writes this before the first command. */
#define LONGEST_PREAMBLE "*2\r\n$6\r\nSELECT\r\n$2\r\n15\r\n"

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

struct append_only_files {
    long long bytes;
    bool has_history; /* a command, or a snapshot that has replaced the empty first one */
};

static struct append_only_files survey(const struct directory *directory, int port)
{
    struct append_only_files files = {0};
    DIR *folder = opendir(inside(directory, port, SERVER_FOLDER_APPEND_DIR).text);
    if (!folder)
        return files;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        const char *name = entry->d_name;
        struct stat file;
        if (strstr(name, SERVER_FOLDER_APPEND_FILE) != name ||
            fstatat(dirfd(folder), name, &file, 0) != 0)
            continue;
        files.bytes += file.st_size;
        if (strstr(name, ".incr."))
            files.has_history |= (size_t)file.st_size > strlen(LONGEST_PREAMBLE);
        else if (strstr(name, ".base."))
            files.has_history |= !strstr(name, FIRST_BASE) && file.st_size > 0;
    }
    closedir(folder);
    return files;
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

    long long bytes = survey(directory, port).bytes;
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
    struct path consent = inside(directory, port, SERVER_FOLDER_START_EMPTY);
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

bool server_folder_has_history(const struct directory *directory, int port)
{
    return !path_exists(inside(directory, port, SERVER_FOLDER_START_EMPTY).text) &&
           survey(directory, port).has_history;
}

void server_folder_seal(const struct directory *directory, int port)
{
    char *record = memory_format("{\"format\": %d, \"append_only_bytes\": %lld}\n", SEAL_FORMAT,
                                 survey(directory, port).bytes);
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
    unlink(inside(directory, port, SERVER_FOLDER_START_EMPTY).text);
}

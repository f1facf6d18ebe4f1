#include "common/process/inspect.h"

#include <arpa/inet.h>
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/memory.h"

enum {
    STAT_HEAD_SIZE = 64,
    PROC_PATH_SIZE = 64,
    ROW_SIZE = 256,
    /* The columns of /proc/net/tcp. */
    COLUMN_LOCAL = 1,
    COLUMN_STATE = 3,
    COLUMN_INODE = 9,
};

pid_t inspect_lock_holder(int file)
{
    struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    if (fcntl(file, F_GETLK, &lock) != 0)
        return -1;
    if (lock.l_type == F_UNLCK)
        return 0;
    return lock.l_pid > 0 ? lock.l_pid : -1;
}

bool inspect_is_frozen(pid_t pid)
{
    char path[PROC_PATH_SIZE];
    snprintf(path, sizeof(path), "/proc/%d/stat", pid);
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    /* It begins "PID (NAME) STATE", and the name may hold brackets. */
    char head[STAT_HEAD_SIZE] = "";
    const char *name_end = read(file, head, sizeof(head) - 1) > 0 ? strrchr(head, ')') : NULL;
    close(file);
    return name_end && (name_end[2] == 'T' || name_end[2] == 't');
}

static bool has_socket(pid_t pid, const char *inode)
{
    char path[PROC_PATH_SIZE], wanted[PROC_PATH_SIZE];
    snprintf(path, sizeof(path), "/proc/%d/fd", pid);
    snprintf(wanted, sizeof(wanted), "socket:[%s]", inode);
    DIR *folder = opendir(path);
    if (!folder)
        return false;
    bool found = false;
    for (const struct dirent *entry; !found && (entry = readdir(folder));) {
        char target[PROC_PATH_SIZE] = "";
        found = readlinkat(dirfd(folder), entry->d_name, target, sizeof(target) - 1) > 0 &&
                strcmp(target, wanted) == 0;
    }
    closedir(folder);
    return found;
}

/* `local` is HOST:PORT in hexadecimal, with each 32 bits of the host as this machine reads them. */
static bool takes_connections(const char *local, int family, const struct address *address)
{
    const char *colon = strchr(local, ':');
    if (!colon || strtol(colon + 1, NULL, 16) != address->port)
        return false;
    uint32_t words[4] = {0};
    if (inet_pton(family, address->host, words) != 1)
        return inet_pton(family == AF_INET ? AF_INET6 : AF_INET, address->host, words) != 1;
    char host[sizeof(words) * 2 + 1];
    snprintf(host, sizeof(host), "%08X%08X%08X%08X", words[0], words[1], words[2], words[3]);
    size_t length = colon - local;
    return strspn(local, "0") == length || strncmp(local, host, length) == 0;
}

static bool listens_in_family(pid_t pid, int family, const struct address *address)
{
    FILE *table = fopen(family == AF_INET ? "/proc/net/tcp" : "/proc/net/tcp6", "re");
    if (!table)
        return false;
    char row[ROW_SIZE];
    bool found = false, is_heading = true;
    for (; !found && fgets(row, sizeof(row), table); is_heading = false) {
        char *columns[COLUMN_INODE + 1], *rest = NULL;
        for (size_t i = 0; i < ARRAY_LENGTH(columns); i++)
            columns[i] = strtok_r(i == 0 ? row : NULL, " ", &rest);
        if (is_heading || !columns[COLUMN_INODE])
            continue;
        /* The listeners come first. */
        if (strcmp(columns[COLUMN_STATE], "0A") != 0)
            break;
        found = takes_connections(columns[COLUMN_LOCAL], family, address) &&
                has_socket(pid, columns[COLUMN_INODE]);
    }
    fclose(table);
    return found;
}

bool inspect_listens_on(pid_t pid, const struct address *address)
{
    return listens_in_family(pid, AF_INET, address) || listens_in_family(pid, AF_INET6, address);
}

pid_t inspect_find_listener(const char *folder, const struct address *address)
{
    DIR *processes = opendir("/proc");
    if (!processes)
        return 0;
    pid_t found = 0;
    for (const struct dirent *entry; !found && (entry = readdir(processes));) {
        pid_t pid = (pid_t)strtol(entry->d_name, NULL, 10);
        char link[PROC_PATH_SIZE];
        snprintf(link, sizeof(link), "/proc/%d/cwd", pid);
        if (pid > 0 && inspect_same_file(link, folder) && inspect_listens_on(pid, address))
            found = pid;
    }
    closedir(processes);
    return found;
}

bool inspect_same_file(const char *left_path, const char *right_path)
{
    struct stat left, right;
    return stat(left_path, &left) == 0 && stat(right_path, &right) == 0 &&
           left.st_dev == right.st_dev && left.st_ino == right.st_ino;
}

#include "common/redis/prompt.h"

#include <sys/socket.h>
#include <unistd.h>

enum {
    DIAL_TIMEOUT_MS = 1000
};

/* The command has no reply unless it fails, so it cannot share a connection with others. */
static void on_dialed(void *context, int socket, const char *failure)
{
    (void)failure;
    static const char command[] = "REPLCONF GETACK *\r\n";
    struct prompt *prompt = context;
    prompt->dial = NULL;
    if (socket < 0)
        return;
    send(socket, command, sizeof(command) - 1, MSG_NOSIGNAL);
    close(socket);
}

void prompt_send(struct prompt *prompt, struct dialer *dialer, const struct address *replica)
{
    if (!prompt->dial)
        prompt->dial = dial_start(dialer, replica, DIAL_TIMEOUT_MS, on_dialed, prompt);
}

void prompt_cancel(struct prompt *prompt)
{
    if (prompt->dial)
        dial_cancel(prompt->dial);
    prompt->dial = NULL;
}

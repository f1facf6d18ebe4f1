#include "dashboard/web/page.h"

#include "common/memory.h"
#include "dashboard/web/embedded.h"

/* Only the page's own files run, it talks only to this dashboard, no other page can frame it, and
 * the browser refuses to turn any string into markup. */
static const char policy[] = "default-src 'none'; script-src 'self'; style-src 'self'; "
                             "img-src 'self'; connect-src 'self'; base-uri 'none'; "
                             "form-action 'none'; frame-ancestors 'none'; "
                             "require-trusted-types-for 'script'; trusted-types 'none'";

static const char *content_type(const char *name)
{
    static const struct {
        const char *ending, *type;
    } types[] = {
        {".html", "text/html; charset=utf-8"},
        {".js", "text/javascript; charset=utf-8"},
        {".css", "text/css; charset=utf-8"},
        {".svg", "image/svg+xml"},
    };
    const char *ending = strrchr(name, '.');
    for (size_t i = 0; ending && i < ARRAY_LENGTH(types); i++) {
        if (strcmp(ending, types[i].ending) == 0)
            return types[i].type;
    }
    return "text/plain; charset=utf-8";
}

bool page_serve(struct exchange *exchange)
{
    const char *path = exchange_path(exchange);
    const struct embedded_file *file = embedded_find(strcmp(path, "/") == 0 ? "/index.html" : path);
    if (path[0] != '/' || !file)
        return false;
    const char *cached = exchange_header(exchange, "If-None-Match");
    bool is_cached = cached && strstr(cached, file->tag);
    exchange_add_reply_header(exchange, "Content-Security-Policy", policy);
    exchange_add_reply_header(exchange, "Referrer-Policy", "no-referrer");
    exchange_add_reply_header(exchange, "Cache-Control", "no-cache");
    exchange_add_reply_header(exchange, "ETag", file->tag);
    exchange_reply_bytes(exchange, is_cached ? HTTP_NOTMODIFIED : HTTP_OK, content_type(file->name),
                         file->bytes, is_cached ? 0 : file->length);
    return true;
}

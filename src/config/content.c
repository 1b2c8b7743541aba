#include "hearth/config/content.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "hearth/base/memory.h"

#define MAX_FILE_SIZE MEBIBYTE

static const char *read_all(int descriptor, struct buffer *content, struct stat *status)
{
    if (fstat(descriptor, status) != 0)
        return strerror(errno);
    if (S_ISFIFO(status->st_mode))
        return "it is a pipe, which a reload would find empty";
    while (buffer_length(content) <= MAX_FILE_SIZE) {
        ssize_t count = read(descriptor, buffer_reserve(content, 16 * KIBIBYTE), 16 * KIBIBYTE);
        if (count == 0)
            return NULL;
        if (count < 0 && errno != EINTR)
            return strerror(errno);
        content->end += count > 0 ? (size_t)count : 0;
    }
    return "it is larger than 1 MiB";
}

const char *content_read(const char *path, struct buffer *content, struct stat *status)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (descriptor < 0)
        return strerror(errno);
    const char *problem = read_all(descriptor, content, status);
    close(descriptor);
    return problem;
}

const char *content_decode(struct slice content, struct buffer *text)
{
    if (text_is_utf16(content))
        return text_decode_utf16(content, text) ? NULL
                                                : "this UTF-16 cannot be read; save it as UTF-8";
    buffer_append(text, content);
    return NULL;
}

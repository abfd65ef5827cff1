/* Fakes a V4L2 webcam at /dev/video61 through LD_PRELOAD. It answers FFmpeg as a driver does, and
 * hands out mapped buffers, so using a frame after the device is closed crashes.
 *
 * WEBCAM_FAULT is "unplug" or "stall". It strikes once, after FAULT_FRAME frames.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/videodev2.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define PATH "/dev/video61"
#define COLUMNS 128
#define ROWS 96
#define FRAME_BYTES (COLUMNS * ROWS * 3 / 2)
#define SLOT (1 << 15)
#define SLOTS 24
#define FPS 25
#define FAULT_FRAME 12

static struct {
  int descriptor, blocking, frames, faulty, fault_spent;
  atomic_int queued[SLOTS];
  double due;
} cam = {.descriptor = -1};

static double seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + now.tv_nsec / 1e9;
}

static int fail(int code) {
  errno = code;
  return -1;
}

static int open_by(const char *symbol, const char *path, int flags, va_list rest) {
  int (*real)(const char *, int, ...) = dlsym(RTLD_NEXT, symbol);
  if (strcmp(path, PATH)) return real(path, flags, va_arg(rest, int));
  cam.descriptor = memfd_create("webcam", MFD_CLOEXEC);
  cam.blocking = !(flags & O_NONBLOCK);
  cam.faulty = 0;
  return ftruncate(cam.descriptor, SLOTS * SLOT) ? -1 : cam.descriptor;
}

#define OPENER(name)                              \
  int name(const char *path, int flags, ...) {    \
    va_list rest;                                 \
    va_start(rest, flags);                        \
    int result = open_by(#name, path, flags, rest); \
    va_end(rest);                                 \
    return result;                                \
  }
OPENER(open)
OPENER(open64)

int close(int descriptor) {
  if (descriptor == cam.descriptor) cam.descriptor = -1;
  return ((int (*)(int))dlsym(RTLD_NEXT, "close"))(descriptor);
}

static int capture(struct v4l2_buffer *buffer) {
  const char *fault = getenv("WEBCAM_FAULT");
  if (fault && cam.frames == FAULT_FRAME && !cam.fault_spent) cam.faulty = cam.fault_spent = 1;
  if (cam.faulty && !strcmp(fault, "unplug")) return fail(ENODEV);
  while (cam.faulty || seconds() < cam.due) {
    if (!cam.blocking) return fail(EAGAIN);
    usleep(1000);
  }
  int slot = 0;
  while (slot < SLOTS && !atomic_exchange(&cam.queued[slot], 0)) slot++;
  if (slot == SLOTS) return fail(EAGAIN);

  unsigned char frame[FRAME_BYTES];
  memset(frame, 128, FRAME_BYTES);
  memset(frame, 40 + 4 * (cam.frames++ % 40), COLUMNS * ROWS);
  if (pwrite(cam.descriptor, frame, FRAME_BYTES, slot * SLOT) < 0) return -1;
  double now = seconds();
  cam.due = now + 1.0 / FPS;
  *buffer = (struct v4l2_buffer){.index = slot, .type = buffer->type, .bytesused = FRAME_BYTES};
  buffer->timestamp.tv_sec = now;
  buffer->timestamp.tv_usec = (now - (long)now) * 1e6;
  return 0;
}

static int describe(unsigned request, void *argument) {
  struct v4l2_format *format = argument;
  struct v4l2_fmtdesc *kind = argument;
  struct v4l2_frmsizeenum *size = argument;
  struct v4l2_captureparm *timing = &((struct v4l2_streamparm *)argument)->parm.capture;
  if (request == VIDIOC_QUERYCAP) {
    memset(argument, 0, sizeof(struct v4l2_capability));
    ((struct v4l2_capability *)argument)->capabilities = V4L2_CAP_STREAMING | V4L2_CAP_VIDEO_CAPTURE;
  } else if (request == VIDIOC_S_FMT || request == VIDIOC_G_FMT) {
    format->fmt.pix.width = COLUMNS;
    format->fmt.pix.height = ROWS;
    format->fmt.pix.pixelformat = V4L2_PIX_FMT_YUV420;
    format->fmt.pix.field = V4L2_FIELD_NONE;
  } else if (request == VIDIOC_S_PARM || request == VIDIOC_G_PARM) {
    timing->capability = V4L2_CAP_TIMEPERFRAME;
    timing->timeperframe = (struct v4l2_fract){1, FPS};
  } else if (request == VIDIOC_ENUM_FMT && kind->index == 0) {
    kind->pixelformat = V4L2_PIX_FMT_YUV420;
    kind->flags = 0;
    strcpy((char *)kind->description, "Planar");
  } else if (request == VIDIOC_ENUM_FRAMESIZES && size->index == 0) {
    size->type = V4L2_FRMSIZE_TYPE_DISCRETE;
    size->discrete = (struct v4l2_frmsize_discrete){COLUMNS, ROWS};
  } else if (request == VIDIOC_G_INPUT) {
    *(int *)argument = 0;
  } else if (request != VIDIOC_ENUMINPUT) {
    return fail(ENOTTY);
  }
  return 0;
}

int ioctl(int descriptor, unsigned long wide_request, ...) {
  va_list rest;
  va_start(rest, wide_request);
  struct v4l2_buffer *buffer = va_arg(rest, void *);
  va_end(rest);
  if (descriptor < 0 || descriptor != cam.descriptor)
    return ((int (*)(int, unsigned long, ...))dlsym(RTLD_NEXT, "ioctl"))(descriptor, wide_request, buffer);

  unsigned request = wide_request;
  if (request == VIDIOC_DQBUF) return capture(buffer);
  if (request == VIDIOC_QBUF) {
    cam.queued[buffer->index] = 1;
  } else if (request == VIDIOC_REQBUFS) {
    ((struct v4l2_requestbuffers *)buffer)->count = SLOTS;
  } else if (request == VIDIOC_QUERYBUF) {
    buffer->m.offset = buffer->index * SLOT;
    buffer->length = SLOT;
  } else if (request != VIDIOC_STREAMON && request != VIDIOC_STREAMOFF) {
    return describe(request, buffer);
  }
  return 0;
}

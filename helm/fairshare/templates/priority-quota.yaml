{{- include "fairshare.priorityQuota" (dict "root" . "name" (printf "%s-priority" (include "fairshare.fullname" .))) }}

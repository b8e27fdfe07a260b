# Balances calls over every address of the name "mcnoma", and checks their gRPC health.
admin:
  address:
    socket_address: {address: 127.0.0.1, port_value: 9901}

static_resources:
  listeners:
    - name: allocator
      address:
        socket_address: {address: 0.0.0.0, port_value: 50051}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: allocator
                codec_type: HTTP2
                stream_idle_timeout: 0s  # a quiet cell keeps its stream
                route_config:
                  virtual_hosts:
                    - name: allocator
                      domains: ["*"]
                      routes:
                        - match: {prefix: /, grpc: {}}
                          route:
                            cluster: mcnoma
                            timeout: 0s  # the caller's deadline is the only one
                            # Every call is safe to repeat. Overload is not retried.
                            retry_policy:
                              retry_on: connect-failure,refused-stream,reset,unavailable
                              num_retries: 2
                              retry_back_off: {base_interval: 0.001s}
                              host_selection_retry_max_attempts: 5
                              retry_host_predicate:
                                - name: envoy.retry_host_predicates.previous_hosts
                                  typed_config:
                                    "@type": type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate
                http_filters:
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: mcnoma
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      connect_timeout: 0.25s
      lb_policy: LEAST_REQUEST
      common_lb_config:
        healthy_panic_threshold: {value: 0}  # never send to a replica that is not SERVING
      circuit_breakers:
        thresholds:
          - {max_requests: 65536, max_pending_requests: 65536, max_retries: 1024}
      health_checks:
        - grpc_health_check: {service_name: mcnoma.v1.AllocatorService}
          interval: 0.5s
          no_traffic_interval: 0.5s
          timeout: 2s
          healthy_threshold: 1
          unhealthy_threshold: 1
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config:
            http2_protocol_options: {}
      load_assignment:
        cluster_name: mcnoma
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: mcnoma, port_value: 50051}

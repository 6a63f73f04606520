# Gives every container an address on this machine's LAN, so that peers on other hosts can join.
services:
  bootstrap:
    networks:
      default:  # for the page
      lan:
        ipv4_address: ${LAN_BOOTSTRAP:?a free address in LAN_SUBNET, outside LAN_RANGE}
  peer:
    networks: [lan]

networks:
  lan:
    driver: macvlan
    driver_opts:
      parent: ${LAN_INTERFACE:?the wired interface, such as eth0}
    ipam:
      config:
        - subnet: ${LAN_SUBNET:?the subnet of that interface, such as 192.168.1.0/24}
          ip_range: ${LAN_RANGE:?addresses that nothing else uses, such as 192.168.1.224/27}

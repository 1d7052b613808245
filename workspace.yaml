load_from:
  - python_module:
      module_name: ratemaking_assets.definitions
      location_name: ratemaking

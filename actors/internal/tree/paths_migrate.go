package tree

// Migrate is the path of the actor that carries MIGRATE's keys to other servers.
const Migrate = "migrate"

package serve

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"

	"github.com/spritely-nfs/spritely/vfs/ivy"
	"github.com/spritely-nfs/spritely/vfs/ivy/dirstore"
	"github.com/spritely-nfs/spritely/vfs/ivy/etcdstore"
)

// PasswordVariable is the environment variable for etcd's password.
const PasswordVariable = "SPRITELY_ETCD_PASSWORD"

const (
	etcdScheme = "etcd://"

	// maxCredentialFile is well above a bundle of all public authorities.
	maxCredentialFile = 4 << 20
)

// Store says where an Ivy file system is kept, and how to reach it.
type Store struct {
	Location string // a directory, or etcd://HOST:PORT,.../PREFIX

	// For etcd. Any of the first three turns TLS on.
	CAFile, CertFile, KeyFile string
	User, PasswordFile        string
}

// Check finds the faults that show without reading a file or using the network.
func (s Store) Check() error {
	switch isEtcd := strings.HasPrefix(s.Location, etcdScheme); {
	case s.Location == "":
		return errors.New("STORE is empty: give a directory or etcd://HOST:PORT,.../PREFIX")
	case !isEtcd && strings.Contains(s.Location, "://"):
		return errors.New("STORE is a directory or etcd://HOST:PORT,.../PREFIX; for TLS add --etcd-ca")
	case !isEtcd && s != Store{Location: s.Location}:
		return errors.New("the --etcd flags need a STORE that begins with etcd://")
	case !isEtcd:
		return nil
	case (s.CertFile == "") != (s.KeyFile == ""):
		return errors.New("--etcd-cert and --etcd-key go together")
	case s.User == "" && s.PasswordFile != "":
		return errors.New("--etcd-password-file needs --etcd-user")
	case strings.Contains(s.User, ":"), strings.Contains(s.Location, "@"):
		return errors.New("others can read a command line: give --etcd-user a name alone, and put the password in --etcd-password-file or $" + PasswordVariable)
	}
	_, err := parseEtcd(s.Location)
	return err
}

func parseEtcd(location string) (o etcdstore.Options, err error) {
	members, prefix, _ := strings.Cut(strings.TrimPrefix(location, etcdScheme), "/")
	for member := range strings.SplitSeq(members, ",") {
		host, port, _ := net.SplitHostPort(member) // both are empty after an error
		if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 || host == "" {
			return o, fmt.Errorf("the etcd member %q is not HOST:PORT, such as db1:2379", member)
		}
		o.Endpoints = append(o.Endpoints, member)
	}
	if prefix = strings.Trim(prefix, "/"); prefix == "" {
		return o, errors.New("STORE needs a prefix for its keys, as in etcd://db1:2379/files")
	}
	o.Prefix = prefix
	return o, nil
}

// Open opens the store. With create set, a directory is made into one if need be.
func (s Store) Open(ctx context.Context, create bool) (store ivy.Store, err error) {
	if strings.HasPrefix(s.Location, etcdScheme) {
		store, err = s.openEtcd(ctx)
	} else {
		store, err = dirstore.Open(s.Location, dirstore.Options{Create: create})
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the store %q: %w", s.Location, err)
	}
	return store, nil
}

func (s Store) openEtcd(ctx context.Context) (ivy.Store, error) {
	o, err := parseEtcd(s.Location)
	if err == nil && s.CAFile+s.CertFile != "" {
		o.TLS, err = s.tlsConfig()
	}
	if err == nil && s.User != "" {
		o.Username = s.User
		o.Password, err = s.password()
	}
	if err != nil {
		return nil, err
	}
	return etcdstore.Open(ctx, o)
}

func (s Store) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if s.CAFile != "" {
		authorities, err := readCredential(s.CAFile)
		if err != nil {
			return nil, fmt.Errorf("--etcd-ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM([]byte(authorities)) {
			return nil, fmt.Errorf("--etcd-ca: %s holds no PEM certificate", s.CAFile)
		}
	}
	if s.CertFile != "" {
		certificate, certErr := readCredential(s.CertFile)
		key, keyErr := readCredential(s.KeyFile)
		if err := errors.Join(certErr, keyErr); err != nil {
			return nil, fmt.Errorf("--etcd-cert and --etcd-key: %w", err)
		}
		pair, err := tls.X509KeyPair([]byte(certificate), []byte(key))
		if err != nil {
			return nil, fmt.Errorf("--etcd-cert and --etcd-key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

func (s Store) password() (password string, err error) {
	if s.PasswordFile == "" {
		password = os.Getenv(PasswordVariable)
	} else if password, err = readCredential(s.PasswordFile); err != nil {
		return "", fmt.Errorf("--etcd-password-file: %w", err)
	}
	if password = strings.TrimRight(password, "\r\n"); password == "" {
		return "", errors.New("--etcd-user needs a password, in --etcd-password-file or $" + PasswordVariable)
	}
	return password, nil
}

// readCredential reads a small text file, without its byte order mark.
func readCredential(name string) (string, error) {
	file, err := os.Open(name)
	if err != nil {
		return "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxCredentialFile+1))
	switch {
	case err != nil:
		return "", err
	case len(data) > maxCredentialFile:
		return "", fmt.Errorf("%s is over %d bytes", name, maxCredentialFile)
	case strings.Contains(string(data), "\x00"):
		return "", fmt.Errorf("%s is binary or UTF-16: save it as UTF-8 text", name)
	}
	return strings.TrimPrefix(string(data), "\ufeff"), nil
}
